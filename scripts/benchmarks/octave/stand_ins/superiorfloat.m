function name = superiorfloat(varargin)
  name = 'double';
end
