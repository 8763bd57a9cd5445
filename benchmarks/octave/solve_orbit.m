function result = solve_orbit(funcs, job)
% Correct a periodic orbit and find its multipliers, from equally spaced samples of the true one.
% The mesh gets extra breaks at `corners`, which are fractions of the period.
% The guess is spoilt by amplitude_factor and period_factor. The first solve loads the code, and
% the fastest of `repeats` more gives the times. Only p_correc and p_stabil are timed.
  method = df_mthod('psol');
  method.point.matrix = job.matrix;
  method.point.newton_max_iterations = job.newton_steps;
  method.point.newton_nmon_iterations = job.newton_steps;
  method.point.halting_accuracy = 0;
  method.stability.eigmatrix = job.eigmatrix;
  method.stability.max_number_of_eigenvalues = job.count + 2;  % the trivial one, and a whole pair

  phases = linspace(0, 1, columns(job.samples) + 1);
  job.curve = spline(phases, job.samples(:, [1:end, 1]));
  guess = on_mesh(job, union(linspace(0, 1, job.intervals + 1), job.corners(:)'));
  for pass = 1:job.passes * job.adapted
    fitted = p_remesh(guess, job.degree, job.intervals + 1);
    guess = on_mesh(job, fitted.mesh(1:job.degree:end));
  end
  guess.profile = job.amplitude_factor * guess.profile;
  guess.period = job.period_factor * job.period;

  for run = 1:job.repeats + 1
    [cpu, clock] = deal(cputime(), tic());
    orbit = p_correc(funcs, guess, [], [], method.point);
    stability = p_stabil(funcs, orbit, method.stability);
    times(run, :) = [toc(clock), cputime() - cpu];
  end
  result.wall = min(times(:, 1));
  result.cpu = min(times(:, 2));
  result.period = orbit.period;
  result.multipliers = stability.mu;
  if isfield(job, 'targets')
    result.samples = aligned_samples(orbit, job.targets);
  end
end

function point = on_mesh(job, breaks)
% Equally spaced nodes are ill-conditioned at a high degree, so these are Chebyshev's.
  mesh = dde_coll_meshfill(breaks, job.degree, 'grid', 'cheb');
  profile = ppval(job.curve, mesh);
  point = dde_psol_create('parameter', job.delays(:)', 'mesh', mesh, 'degree', job.degree, ...
                          'profile', profile, 'period', job.period);
end

function values = aligned_samples(orbit, samples)
% The orbit at the phases of `samples`, shifted in time to fit them best.
  phases = (0:columns(samples) - 1) / columns(samples);
  at = @(shift) dde_coll_eva(orbit.profile, orbit.mesh, mod(phases + shift, 1), orbit.degree);
  slope = (at(1e-6) - at(-1e-6))(:) / 2e-6;
  shift = 0;
  for step = 1:3
    shift += slope \ (samples - at(shift))(:);
  end
  values = at(shift);
end
