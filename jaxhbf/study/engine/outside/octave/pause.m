function varargout = pause(varargin)
  if (nargin == 0 || isequal(varargin{1}, Inf)) && strcmp(builtin('pause', 'query'), 'on')
    error('pause waits for the keyboard, and a method in a study has none: remove it, or give it a time.');
  end
  [varargout{1:nargout}] = builtin('pause', varargin{:});
end
