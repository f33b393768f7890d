function varargout = input(varargin)
  error('input waits for the keyboard, and a method in a study has none: remove it.');
end
