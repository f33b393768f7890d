function varargout = addpath(varargin)
% The code may take a folder off the path again before it returns.
  for given = varargin(cellfun(@ischar, varargin))
    for folder = strsplit(given{1}, pathsep)
      jaxhbf_opens('p', folder{1});
    end
  end
  [varargout{1:nargout}] = builtin('addpath', varargin{:});
end
