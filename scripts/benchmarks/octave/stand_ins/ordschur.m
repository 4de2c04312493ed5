function [U, T] = ordschur(U, T, clusters)
  % MATLAB's form, which sorts the clusters by falling number. Octave's only moves a selection to the front.
  clusters = double(clusters(:));
  pairs = find(diag(T, -1));
  clusters([pairs; pairs + 1]) = repmat(max(clusters(pairs), clusters(pairs + 1)), 2, 1);
  for level = flip(unique(clusters)).'
    chosen = clusters >= level;
    if ~all(chosen(1:nnz(chosen)))
      [U, T] = builtin('ordschur', U, T, chosen);
      clusters = [clusters(chosen); clusters(~chosen)];
    end
  end
end
