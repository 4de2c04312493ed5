function time_job()
  % Reads job.mat from the current folder, as peer.py writes it, and writes answer.mat.
  job = load('job.mat');
  warning('off', 'all');
  addpath(job.toolbox);
  use_stand_ins();

  seconds = zeros(job.repeats, 1);
  values = cell(job.repeats, 1);
  for run = 1:job.repeats
    rand('state', run);
    randn('state', run);
    start = tic();
    found = call_solver(job.solver, job.matrices, job.count);
    seconds(run) = toc(start);
    if rows(found) < job.count
      error('%s found %d of %d tuples in run %d', job.solver, rows(found), job.count, run);
    end
    [~, order] = sort(abs(found(:, end)));
    values{run} = found(order(1:job.count), :);
  end
  save('-v6', 'answer.mat', 'seconds', 'values');
end

function use_stand_ins()
  % A handle stays bound to Octave's own function after a stand-in has taken its name.
  global octave_eigs
  octave_eigs = @eigs;
  addpath(fullfile(fileparts(mfilename('fullpath')), 'stand_ins'));
end
