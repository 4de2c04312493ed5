function varargout = eigs(varargin)
  % MATLAB takes any B in eigs(A, B, k, 'SM'), by one LU of A and Arnoldi on A \ B. Octave assumes more of B.
  global octave_eigs
  if is_function_handle(varargin{1})
    [varargout{1:nargout}] = octave_eigs(varargin{:});
    return
  end
  [A, B, count] = varargin{1:3};
  n = rows(A);
  if n <= 2 * count + 1
    [vectors, inverses] = eig(full(A \ B), 'vector');
  else
    if issparse(A)
      [L, U, P, Q] = lu(A);
      solve = @(x) Q * (U \ (L \ (P * (B * x))));
    else
      % Octave estimates the condition number in every triangular solve, so solve once for all of B.
      quotient = A \ B;
      solve = @(x) quotient * x;
    end
    [vectors, inverses] = octave_eigs(solve, n, count, 'lm', struct('isreal', isreal(A) && isreal(B)));
    inverses = diag(inverses);
  end
  [~, order] = sort(abs(inverses), 'descend');
  varargout = {vectors(:, order(1:count)), diag(1 ./ inverses(order(1:count)))};
end
