function varargout = warning(varargin)
  % A bare "warning on" would also turn on Octave's slow warnings about its own language extensions.
  if ~(nargin == 1 && any(strcmp(varargin{1}, {'on', 'off'})))
    [varargout{1:nargout}] = builtin('warning', varargin{:});
  end
end
