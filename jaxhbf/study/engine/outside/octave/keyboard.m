function varargout = keyboard(varargin)
  error('keyboard waits for the keyboard, and a method in a study has none: remove it.');
end
