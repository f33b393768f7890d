function varargout = save(varargin)
  names = varargin(~strncmp(varargin, '-', 1));
  if ~isempty(names) && ~any(strcmp(varargin, '-'))
    % After -struct, the variable's name may come before the file's.
    jaxhbf_opens('w', names{min(1 + strcmp(varargin{max(find(~strncmp(varargin, '-', 1), 1) - 1, 1)}, '-struct'), end)});
  end
  setappdata(0, 'jaxhbf_arguments', varargin);
  if nargout > 0
    varargout{1} = evalin('caller', 'builtin("save", getappdata(0, "jaxhbf_arguments"){:});');
  else
    evalin('caller', 'builtin("save", getappdata(0, "jaxhbf_arguments"){:});');
  end
end
