function result = follow_hopf(~, job)
% Follow a Hopf point of examples/duffing.ode in tau and b, from the largest b, with exact
% derivatives. The fastest of `repeats` + 1 runs gives the times of br_contn, and with br_stabl.
  funcs = set_funcs('sys_rhs', @rates, 'sys_deri', @slopes, 'sys_tau', @() 1);
  start = df_brnch(funcs, [1, 2], 'hopf');
  start.parameter.min_bound = [1, job.delays(1); 2, job.feedback(1)];
  start.parameter.max_bound = [1, job.delays(2); 2, job.feedback(2)];
  start.parameter.max_step = [1, job.max_steps(1); 2, job.max_steps(2)];
  start.method.continuation.plot = 0;
  start.method.continuation.steplength_growth_factor = 2;  % reach the full spacing early

  hopf = dde_hopf_create('parameter', [job.tau, job.feedback(2)], 'x', [0; 0], ...
                         'v', [1; 1i * job.omega] / hypot(1, job.omega), 'omega', job.omega);
  next = hopf;
  next.parameter(2) = next.parameter(2) - job.max_steps(2) / 2;
  start.point = [p_correc(funcs, hopf, 1, [], start.method.point), ...
                 p_correc(funcs, next, 1, [], start.method.point)];

  for run = 1:job.repeats + 1
    [cpu, clock] = deal(cputime(), tic());
    branch = br_contn(funcs, start, 1000);
    following(run, :) = [toc(clock), cputime() - cpu];
    branch = br_stabl(funcs, branch, 0, 1);
    with_roots(run, :) = [toc(clock), cputime() - cpu];
  end
  result.following = min(following, [], 1);
  result.with_roots = min(with_roots, [], 1);
  values = vertcat(branch.point.parameter);
  [result.tau, result.b, result.omega] = deal(values(:, 1), values(:, 2), [branch.point.omega]);
end

function f = rates(x, p)
  f = [x(2, 1); -0.05 * x(2, 1) - 0.5 * x(1, 1) - x(1, 1)^3 - p(2) * (x(1, 1) - x(1, 2))];
end

function J = slopes(x, p, nx, np, v)
% In the states at the delays nx, and in the parameters np; a second derivative is applied to v.
  if isempty(nx)
    J = [0; (np == 2) * (x(1, 2) - x(1, 1))];
  elseif numel(nx) == 2
    J = [0, 0; -6 * x(1, 1) * v(1) * ~any(nx), 0];
  elseif ~isempty(np)
    J = [0, 0; (np == 2) * (2 * nx - 1), 0];
  elseif nx == 0
    J = [0, 1; -0.5 - 3 * x(1, 1)^2 - p(2), -0.05];
  else
    J = [0, 0; p(2), 0];
  end
end
