function data = dlmread(file, varargin)
  jaxhbf_opens('r', file);
  data = builtin('dlmread', file, varargin{:});
end
