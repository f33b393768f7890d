function jaxhbf_serve()
% Calls a user's function once for each line on standard input, until that ends.
% Names and paths come from the environment, and matrices through two files.
  scratch = getenv('JAXHBF_SCRATCH');
  is_octave = exist('OCTAVE_VERSION', 'builtin') > 0;
  if is_octave
    crash_dumps_octave_core(false);
    more off;
    warning('off', 'Octave:shadowed-function');
    addpath(fullfile(getenv('JAXHBF_SERVER'), 'octave'));
  end
  known = strsplit(path, pathsep);
  % The folder may hold the path's separator, which addpath would split it at. The current folder comes first anyway.
  folder = getenv('JAXHBF_FOLDER');
  cd(folder);
  if isempty(strfind(folder, pathsep))
    addpath(folder);
  end
  while true
    fprintf('%s\n', getenv('JAXHBF_READY'));
    if is_octave
      fflush(stdout);
    end
    try
      builtin('input', '', 's');
    catch
      return;
    end
    problem = load(fullfile(scratch, 'problem.mat'));
    if is_octave
      for generator = {@rand, @randn, @rande, @randg, @randp}
        generator{1}('state', problem.seed);
      end
    else
      rng('default');  % This also leaves the legacy mode, if the last call entered it.
      rng(problem.seed, 'twister');
    end
    answer = struct();
    try
      start = tic;
      design = feval(getenv('JAXHBF_FUNCTION'), problem);
      answer.seconds = toc(start);
      if isfield(problem, 'Y') && ~isstruct(design)  % An estimator returns the channel itself.
        design = struct('H', {design});
      end
      if ~isstruct(design) || numel(design) ~= 1
        error('It must return one struct with the field F_RF, not a %s.', class(design));
      end
      for name = fieldnames(design)'
        value = design.(name{1});
        if (isnumeric(value) || islogical(value)) && ~isempty(value)
          answer.(['design_' name{1}]) = double(full(value));
        elseif ~isempty(value)
          answer.(['design_' name{1}]) = ['a ' class(value)];
        end
      end
    catch failure
      report = ['error: ' failure.message];
      for frame = failure.stack(:)'
        if ~strcmp(frame.name, 'jaxhbf_serve')
          report = sprintf('%s\n  in %s, at line %d of %s', report, frame.name, frame.line, frame.file);
        end
      end
      try
        if nargin(getenv('JAXHBF_FUNCTION')) > 1
          report = sprintf('%s\nIt is called with one struct, and returns one: design = mine(problem).', report);
        end
      catch
      end
      if is_octave
        answer = struct('failure', uint8(report));
      else
        answer = struct('failure', unicode2native(report, 'UTF-8'));
      end
    end
    if ~is_octave  % There, octave/addpath.m reports them.
      journal = fopen(getenv('JAXHBF_JOURNAL'), 'a', 'n', 'UTF-8');
      for added = setdiff(strsplit(path, pathsep), known)
        fprintf(journal, 'p\t\t%s%c', added{1}, 0);
        known = [known, added];
      end
      fclose(journal);
    end
    save('-v6', fullfile(scratch, 'design.mat'), '-struct', 'answer');
  end
end
