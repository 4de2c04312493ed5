function x = linsolve(triangle, b, form)
  % A triangular solve that gives Inf on a zero pivot, as MATLAB's does. Octave's turns to least squares.
  if any(diag(triangle) == 0)
    x = Inf(size(b));
  elseif isfield(form, 'TRANSA') && form.TRANSA
    x = triangle' \ b;
  else
    x = triangle \ b;
  end
end
