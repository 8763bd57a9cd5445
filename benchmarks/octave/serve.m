function serve(driver)
% Run a driver on job.mat and leave result.mat. A line on standard output says how it went.
  try
    rehash();  % the model's files may be new
    warning('off', 'all');  % coarse trial meshes are singular; the caller checks every result
    job = load('job.mat');
    funcs = [];  % for a driver that declares its own model
    if isfield(job, 'model')
      lags = {'sys_tau', @() 1:numel(job.delays)};
      if exist([job.model, '_tau'], 'file')
        lags = {'sys_tau', str2func([job.model, '_tau']), 'sys_ntau', @() numel(job.delays), ...
                'sys_dtau', str2func([job.model, '_dtau'])};
      end
      funcs = set_funcs('sys_rhs', str2func([job.model, '_rhs']), ...
                        'sys_deri', str2func([job.model, '_deri']), lags{:}, 'x_vectorized', true);
    end
    result = driver(funcs, job);
    save('-v6', 'result.mat', 'result');
    printf('\n@done\n');
  catch failure
    printf('\n@failed: %s\n', strrep(failure.message, "\n", ' '));
  end
  fflush(stdout);
end
