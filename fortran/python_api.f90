!> The kernels with explicit-shape arguments, as f2py needs them. kernels.pyf.in declares these.
module python_api
  use primodal_background_stepper, only: integrate_background, stops
  use primodal_base, only: dp, status_bad_argument, status_ok
  use primodal_bessel_sums, only: bessel_sums, fields, orders
  use primodal_chosen_triples, only: chosen_integrals
  use primodal_correlation, only: correlate
  use primodal_fields_motion, only: fields_motion, fields_motion_for
  use primodal_fields_stepper, only: step_fields
  use primodal_formula_machine, only: load_program, machine
  use primodal_formula_maps, only: bisect_formula, evaluate_formulas
  use primodal_heavy_stepper, only: radau_points, step_heavy_fields
  use primodal_mode_legs, only: mode_legs
  use primodal_mode_stepper, only: step_modes
  use primodal_motion, only: motion, panel_points
  use primodal_one_field_motion, only: one_field_motion, one_field_outputs
  use primodal_piecewise, only: evaluate_piecewise
  use primodal_quadrature, only: apply_weights, weigh_triples
  use primodal_runge_kutta, only: stage_time, stages
  use primodal_step_matrices, only: step_polynomials
  use primodal_sandwiches, only: sum_sandwiches
  use primodal_scattered, only: scattered_sums
  use primodal_splines, only: degree, spline_sums, spline_values
  use primodal_stiff_motion, only: stiff_motion
  use primodal_time_integrals, only: triple_integrals
  !$ use omp_lib, only: omp_get_max_threads
  implicit none
  private
  public :: max_threads, stage_times, piecewise, formulas, background, modes, legs, triples
  public :: bisect, project, flatten, field_modes, chosen, polynomials, sliding_sums
  public :: sandwiches, scattered, splines, spline_triples, heavy_modes, sky_sums

contains

  subroutine max_threads(threads)
    integer, intent(out) :: threads

    threads = 1
    !$ threads = omp_get_max_threads()
  end subroutine max_threads

  subroutine stage_times(nh, starts, h, times)
    integer, intent(in) :: nh
    real(dp), intent(in) :: starts(nh), h(nh)
    real(dp), intent(out) :: times(stages, nh)

    integer :: n

    do n = 1, nh
      times(:, n) = starts(n) + h(n) * stage_time
    end do
  end subroutine stage_times

  subroutine piecewise(nm, nf, np, nx, edges, series, x, values)
    integer, intent(in) :: nm, nf, np, nx
    real(dp), intent(in) :: edges(np + 1), series(nm, nf, np), x(nx)
    real(dp), intent(out) :: values(nx, nf)

    call evaluate_piecewise(edges, series, x, values)
  end subroutine piecewise

  subroutine sky_sums(nm, np, nk, nr, nf, width, series, k, radii, delta, weights, threads, sums, &
                      status)
    integer, intent(in) :: nm, np, nk, nr, nf, threads
    real(dp), intent(in) :: width, series(orders, nm, np), k(nk), radii(nr)
    real(dp), intent(in) :: delta(orders, fields, nk), weights(nk, nf)
    real(dp), intent(inout) :: sums(orders, fields, nf, nr)
    integer, intent(out) :: status

    status = status_bad_argument
    if (nm < 2 .or. .not. (all(k >= 0) .and. all(radii >= 0) .and. width > 0)) return
    if (.not. maxval(k) * (maxval(radii) / width) < np) return
    status = status_ok
    call bessel_sums(width, series, k, radii, delta, weights, threads, sums)
  end subroutine sky_sums

  subroutine formulas(ns, nc, nr, nm, nf, np, no, ni, nx, setup, code, registers, edges, table, &
                      outputs, origin, extended, inputs, values, status)
    integer, intent(in) :: ns, nc, nr, nm, nf, np, no, ni, nx, setup(4, ns), extended
    integer, target, intent(in) :: code(4, nc), outputs(no)
    real(dp), target, intent(in) :: edges(np + 1), table(nm, nf, np)
    real(dp), intent(in) :: registers(nr), origin, inputs(nx, ni)
    real(dp), intent(out) :: values(nx, no)
    integer, intent(out) :: status

    type(machine) :: loaded

    status = status_bad_argument
    if (ni > nr) return
    call load_program(setup, code, registers, edges, table, outputs, origin, extended /= 0, &
                      loaded, status)
    if (status == status_ok) call evaluate_formulas(loaded, inputs, values)
  end subroutine formulas

  !> The columns of `problems` are `fixed`, `within`, `beyond`, `side` and `level`.
  subroutine bisect(ns, nc, nr, nm, nf, np, no, nx, setup, code, registers, edges, table, outputs, &
                    origin, extended, which, halvings, problems, found, status)
    integer, intent(in) :: ns, nc, nr, nm, nf, np, no, nx, setup(4, ns), extended, which, halvings
    integer, target, intent(in) :: code(4, nc), outputs(no)
    real(dp), target, intent(in) :: edges(np + 1), table(nm, nf, np)
    real(dp), intent(in) :: registers(nr), origin, problems(nx, 5)
    real(dp), intent(out) :: found(nx)
    integer, intent(out) :: status

    type(machine) :: loaded

    status = status_bad_argument
    if (nr < 2 .or. which < 0 .or. which >= no) return
    call load_program(setup, code, registers, edges, table, outputs(which + 1:which + 1), origin, &
                      extended /= 0, loaded, status)
    if (status /= status_ok) return
    found = problems(:, 2)
    call bisect_formula(loaded, halvings, problems(:, 1), problems(:, 3), problems(:, 4), &
                        problems(:, 5), found)
  end subroutine bisect

  !> `fields` is 0 for one field with any kinetic term, and else the number of fields with a metric.
  subroutine background(ns, nc, nr, nm, nf, np, no, ny, ng, setup, code, registers, edges, table, &
                        outputs, origin, extended, fields, start, state, which, field, side, time, &
                        sound_horizon, horizon, least_horizon, at_epsilon_one, rough, stiff, &
                        settling, room, width, turns_left, times, states, panels, outcome, status)
    integer, intent(in) :: ns, nc, nr, nm, nf, np, no, ny, ng, setup(4, ns), extended
    integer, intent(in) :: fields, which, at_epsilon_one, rough, stiff, room
    integer, target, intent(in) :: code(4, nc), outputs(no)
    real(dp), target, intent(in) :: edges(np + 1), table(nm, nf, np)
    real(dp), intent(in) :: registers(nr), origin, start, state(ny, ng)
    real(dp), intent(in) :: field, side, time, sound_horizon, horizon, least_horizon, settling
    real(dp), intent(inout) :: width
    integer, intent(inout) :: turns_left
    real(dp), intent(out) :: times(0:room), states(ny, panel_points, room)
    integer, intent(out) :: panels, outcome, status

    type(one_field_motion), target :: one
    class(fields_motion), allocatable, target :: several
    class(motion), pointer :: model
    type(stops) :: until
    logical :: curved
    integer :: angles

    status = status_bad_argument
    if (nr < 2 * max(1, fields) .or. which < 0 .or. which >= max(1, fields)) return
    if (ng /= panel_points .and. (ng /= 1 .or. abs(settling) > 0)) return
    if (ng /= 1 .and. stiff == 0) return
    if (fields == 0) then
      if (ny /= 2 .or. no /= one_field_outputs) return
      call load_program(setup, code, registers, edges, table, outputs, origin, extended /= 0, &
                        one%formulas, status)
      model => one
    else
      ! An angle adds one number to the state and one output, and a metric adds more outputs.
      curved = no - ny /= 2 - fields
      angles = ny - fields * merge(2 + fields, 2, curved .and. stiff == 0)
      if (stiff == 0) allocate (fields_motion :: several)
      if (stiff /= 0) allocate (stiff_motion :: several)
      if (angles < 0 .or. nr < 2 * fields + angles) return
      call fields_motion_for(fields, curved, angles, several)
      if (no /= size(several%values)) return
      call load_program(setup, code, registers, edges, table, outputs, origin, extended /= 0, &
                        several%formulas, status)
      model => several
    end if
    if (status /= status_ok) return
    times = start
    until = stops(which + 1, field, side, time, sound_horizon, horizon, least_horizon, &
                  at_epsilon_one /= 0)
    call integrate_background(model, state, until, rough /= 0, settling, width, turns_left, times, &
                              states, panels, outcome)
  end subroutine background

  subroutine field_modes(nk, nh, nb, ny, nm, np, nt, k, first_step, h, stage_values, edges, &
                         switch, sample_step, backward, threads, state, history, status)
    integer, intent(in) :: nk, nh, nb, ny, nm, np, nt, first_step(nk), sample_step(nt)
    integer, intent(in) :: backward, threads
    real(dp), intent(in) :: k(nk), h(nh), stage_values(nb, stages, nh)
    real(dp), intent(in) :: edges(np + 1), switch(nm, 1, np)
    real(dp), intent(inout) :: state(nk, ny)
    real(dp), intent(out) :: history(nt, nk, ny)
    integer, intent(out) :: status

    call step_fields(k, first_step, h, stage_values, edges, switch, sample_step, backward /= 0, &
                     threads, state, history, status)
  end subroutine field_modes

  subroutine heavy_modes(nk, nh, ny, nm, nf, np, ns, nw, nt, k, first_step, h, places, clock, &
                         edges, table, switch_edges, switch, sample_step, backward, threads, &
                         state, history, status)
    integer, intent(in) :: nk, nh, ny, nm, nf, np, ns, nw, nt, first_step(nk), sample_step(nt)
    integer, intent(in) :: backward, threads
    real(dp), intent(in) :: k(nk), h(nh), places(radau_points), clock(radau_points, 3, nh)
    real(dp), intent(in) :: edges(np + 1), table(nm, nf, np)
    real(dp), intent(in) :: switch_edges(nw + 1), switch(ns, 2, nw)
    real(dp), intent(inout) :: state(nk, ny)
    real(dp), intent(out) :: history(nt, nk, ny)
    integer, intent(out) :: status

    call step_heavy_fields(k, first_step, h, places, clock, edges, table, switch_edges, switch, &
                           sample_step, backward /= 0, threads, state, history, status)
  end subroutine heavy_modes

  subroutine modes(nk, nh, nm, np, nt, k, first_step, h, stage_values, edges, switch, &
                   sample_step, phase_removed, threads, state, to_come, slope, status)
    integer, intent(in) :: nk, nh, nm, np, nt, first_step(nk), sample_step(nt)
    integer, intent(in) :: phase_removed, threads
    real(dp), intent(in) :: k(nk), h(nh), stage_values(stages, nh, 3)
    real(dp), intent(in) :: edges(np + 1), switch(nm, 1, np)
    complex(dp), intent(inout) :: state(nk, 2)
    complex(dp), intent(out) :: to_come(nk, nt), slope(nk, nt)
    integer, intent(out) :: status

    call step_modes(k, first_step, h, stage_values, edges, switch, sample_step, &
                    phase_removed /= 0, threads, state, to_come, slope, status)
  end subroutine modes

  subroutine sliding_sums(nx, nk, signal, kernel, stride, sizes)
    integer, intent(in) :: nx, nk, stride
    real(dp), intent(in) :: signal(nx), kernel(nk, 2)
    real(dp), intent(out) :: sizes((nx - nk) / stride + 1)

    call correlate(signal, kernel, stride, sizes)
  end subroutine sliding_sums

  subroutine polynomials(nh, h, stage_values, series)
    integer, intent(in) :: nh
    real(dp), intent(in) :: h(nh), stage_values(stages, nh, 3)
    real(dp), intent(out) :: series(stages + 1, 2, nh)

    call step_polynomials(h, stage_values, series)
  end subroutine polynomials

  subroutine legs(nk, nh, nm, np, nt, nw, nq, k, first_step, vacuum, h, stage_values, series, &
                  edges, switch, sample_step, window_edges, window, threads, values, variance, &
                  status)
    integer, intent(in) :: nk, nh, nm, np, nt, nw, nq, first_step(nk), sample_step(nt), threads
    real(dp), intent(in) :: k(nk), vacuum(nk), h(nh), stage_values(stages, nh, 3)
    real(dp), intent(in) :: series(stages + 1, 2, nh), edges(np + 1), switch(nm, 1, np)
    real(dp), intent(in) :: window_edges(nq + 1), window(nw, 1, nq)
    complex(dp), intent(out) :: values(nt, nk, 2)
    real(dp), intent(out) :: variance(nk)
    integer, intent(out) :: status

    call mode_legs(k, first_step, vacuum, h, stage_values, series, edges, switch, sample_step, &
                   window_edges, window, threads, values, variance, status)
  end subroutine legs

  subroutine project(nf, nx, no, weights, values, side, threads, sums)
    integer, intent(in) :: nf, nx, no, side, threads
    real(dp), intent(in) :: weights(nx, nf), values(nx, no)
    real(dp), intent(out) :: sums(no, nf)

    call apply_weights(transpose(weights), values, threads, sums, merge(side, 0, side**2 == no))
  end subroutine project

  subroutine sandwiches(nx, nf, nm, ns, slabs, source, left, right, threads, sums)
    integer, intent(in) :: nx, nf, nm, ns, source(nm), threads
    real(dp), intent(in) :: slabs(nx, nx, nf, ns), left(nx, nf, nm), right(nx, nf, nm)
    real(dp), intent(out) :: sums(nf, nf, nf)

    call sum_sandwiches(slabs, source, left, right, threads, sums)
  end subroutine sandwiches

  subroutine scattered(nm, nf, np, nx, edges, series, tensor, k1, k2, k3, threads, sums, status)
    integer, intent(in) :: nm, nf, np, nx, threads
    real(dp), intent(in) :: edges(np + 1), series(nm, nf, np), tensor(nf, nf * nf)
    real(dp), intent(in) :: k1(nx), k2(nx), k3(nx)
    real(dp), intent(out) :: sums(nx)
    integer, intent(out) :: status

    call scattered_sums(edges, series, tensor, k1, k2, k3, threads, sums, status)
  end subroutine scattered

  subroutine splines(nk, nx, knots, x, values)
    integer, intent(in) :: nk, nx
    real(dp), intent(in) :: knots(nk), x(nx)
    real(dp), intent(out) :: values(nk + degree - 1, nx)

    call spline_values(knots, x, values)
  end subroutine splines

  subroutine spline_triples(nk, nx, knots, tensor, k1, k2, k3, threads, sums)
    integer, intent(in) :: nk, nx, threads
    real(dp), intent(in) :: knots(nk), tensor(nk + degree - 1, nk + degree - 1, nk + degree - 1)
    real(dp), intent(in) :: k1(nx), k2(nx), k3(nx)
    real(dp), intent(out) :: sums(nx)

    call spline_sums(knots, tensor, k1, k2, k3, threads, sums)
  end subroutine spline_triples

  subroutine flatten(nk, k, threads, values)
    integer, intent(in) :: nk, threads
    real(dp), intent(in) :: k(nk)
    real(dp), intent(inout) :: values(nk, nk, nk)

    call weigh_triples(k, threads, values)
  end subroutine flatten

  subroutine triples(nt, nk, nl, nc, nv, nm, no, values, leg_of, scale, weights, terms, factor, &
                     first, owners, symmetric, threads, tensor, status)
    integer, intent(in) :: nt, nk, nl, nc, nv, nm, no, leg_of(nc), terms(4, nm), first(nk)
    integer, intent(in) :: owners(no), symmetric, threads
    complex(dp), intent(in) :: values(nt, nk, nl)
    real(dp), intent(in) :: weights(nt, nv), scale(nk, nc), factor(nm)
    real(dp), intent(out) :: tensor(nk, nk, no)
    integer, intent(out) :: status

    call triple_integrals(values, leg_of, scale, weights, terms, factor, first, owners, &
                          symmetric /= 0, threads, tensor, status)
  end subroutine triples

  subroutine chosen(nt, nk, nl, nc, nv, nm, no, values, leg_of, scale, weights, terms, factor, &
                    first, places, threads, sums, status)
    integer, intent(in) :: nt, nk, nl, nc, nv, nm, no, leg_of(nc), terms(4, nm), first(nk)
    integer, intent(in) :: places(3, no), threads
    complex(dp), intent(in) :: values(nt, nk, nl)
    real(dp), intent(in) :: weights(nt, nv), scale(nk, nc), factor(nm)
    real(dp), intent(out) :: sums(no)
    integer, intent(out) :: status

    call chosen_integrals(values, leg_of, scale, weights, terms, factor, first, places, threads, &
                          sums, status)
  end subroutine chosen
end module python_api
