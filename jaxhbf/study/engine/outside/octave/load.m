function varargout = load(varargin)
  names = varargin(~strncmp(varargin, '-', 1));
  if ~isempty(names) && ischar(names{1})
    jaxhbf_opens('r', names{1});
    [~, ~, suffix] = fileparts(names{1});
    if isempty(suffix)
      jaxhbf_opens('r', [names{1} '.mat']);
    end
  end
  if nargout > 0
    varargout{1} = builtin('load', varargin{:});
  else
    setappdata(0, 'jaxhbf_arguments', varargin);
    evalin('caller', 'builtin("load", getappdata(0, "jaxhbf_arguments"){:});');
  end
end
