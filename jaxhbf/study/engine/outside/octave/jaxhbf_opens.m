function jaxhbf_opens(kind, name)
% Tells jaxhbf that a file is read ('r'), written ('w') or updated ('u'), or that a folder is on the path ('p').
% The other files here stand in front of Octave's own functions, to call this or to refuse.
  if ~ischar(name) || ~isrow(name) || name(1) == '-'
    return;
  end
  file = make_absolute_filename(tilde_expand(name));
  if kind == 'r' && ~isfile(file) && ~isempty(file_in_loadpath(name))
    file = file_in_loadpath(name);
  end
  journal = builtin('fopen', getenv('JAXHBF_JOURNAL'), 'a');
  fwrite(journal, [kind, "\t\t", file, char(0)]);
  fclose(journal);
end
