function varargout = fopen(varargin)
  if nargin > 1 && any(ismember(varargin{2}, 'wWaA'))
    jaxhbf_opens('w', varargin{1});
  elseif nargin > 1 && any(varargin{2} == '+')
    jaxhbf_opens('u', varargin{1});
  elseif nargin > 0
    jaxhbf_opens('r', varargin{1});
  end
  [varargout{1:max(nargout, 1)}] = builtin('fopen', varargin{:});
end
