function older = verLessThan(varargin)
  % Sends the toolbox down its path for a current MATLAB.
  older = false;
end
