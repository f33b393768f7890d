function varargout = kbhit(varargin)
  error('kbhit waits for the keyboard, and a method in a study has none: remove it.');
end
