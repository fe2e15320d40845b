!> The kernels with explicit-shape arguments, as f2py needs them. kernels.pyf.in declares these.
module python_api
  use primodal_background_stepper, only: integrate_background, panel_points
  use primodal_base, only: dp, status_bad_argument, status_ok
  use primodal_formula_machine, only: program_is_valid, run_program
  use primodal_mode_stepper, only: step_modes
  use primodal_piecewise, only: evaluate_piecewise
  use primodal_quadrature, only: apply_weights, weigh_legs, weigh_triples
  use primodal_runge_kutta, only: stage_time, stages
  use primodal_time_integrals, only: triple_integrals
  !$ use omp_lib, only: omp_get_max_threads
  implicit none
  private
  public :: max_threads, stage_times, piecewise, formulas, background, modes, legs, triples
  public :: project, flatten

contains

  subroutine max_threads(threads)
    integer, intent(out) :: threads

    threads = 1
    !$ threads = omp_get_max_threads()
  end subroutine max_threads

  subroutine stage_times(times)
    real(dp), intent(out) :: times(stages)

    times = stage_time
  end subroutine stage_times

  subroutine piecewise(nm, nf, np, nx, edges, series, x, values)
    integer, intent(in) :: nm, nf, np, nx
    real(dp), intent(in) :: edges(np + 1), series(nm, nf, np), x(nx)
    real(dp), intent(out) :: values(nx, nf)

    call evaluate_piecewise(edges, series, x, values)
  end subroutine piecewise

  subroutine formulas(nc, nr, nm, nf, np, no, nx, code, registers, edges, table, outputs, &
                      phi, speed, values, status)
    integer, intent(in) :: nc, nr, nm, nf, np, no, nx, code(4, nc), outputs(no)
    real(dp), intent(in) :: registers(nr), edges(np + 1), table(nm, nf, np), phi(nx), speed(nx)
    real(dp), intent(out) :: values(nx, no)
    integer, intent(out) :: status

    real(dp) :: work(nr)
    integer :: i

    status = merge(status_ok, status_bad_argument, program_is_valid(code, outputs, nr))
    if (status /= status_ok) return
    work = registers
    do i = 1, nx
      work(1:2) = [phi(i), speed(i)]
      call run_program(code, edges, table, work)
      values(i, :) = work(outputs)
    end do
  end subroutine formulas

  subroutine background(nc, nr, nm, nf, np, code, registers, edges, table, outputs, start, &
                        phi_stop, horizon_stop, room, width, times, states, panels, outcome, status)
    integer, intent(in) :: nc, nr, nm, nf, np, code(4, nc), outputs(6), room
    real(dp), intent(in) :: registers(nr), edges(np + 1), table(nm, nf, np)
    real(dp), intent(in) :: start(3), phi_stop, horizon_stop  ! start is (N, phi, speed)
    real(dp), intent(inout) :: width
    real(dp), intent(out) :: times(0:room), states(2, panel_points, room)
    integer, intent(out) :: panels, outcome, status

    real(dp) :: work(nr)

    status = merge(status_ok, status_bad_argument, program_is_valid(code, outputs, nr))
    if (status /= status_ok) return
    work = registers
    work(1:2) = start(2:3)
    times = start(1)
    call integrate_background(code, edges, table, outputs, phi_stop, horizon_stop, work, width, &
                              times, states, panels, outcome)
  end subroutine background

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

  subroutine legs(nk, nt, nm, np, k, sound_time, edges, window, last, to_come, slope, values)
    integer, intent(in) :: nk, nt, nm, np
    real(dp), intent(in) :: k(nk), sound_time(nt), edges(np + 1), window(nm, 1, np)
    complex(dp), intent(in) :: last(nk), to_come(nk, nt), slope(nk, nt)
    complex(dp), intent(out) :: values(nt, nk, 2)

    call weigh_legs(k, sound_time, edges, window, last, to_come, slope, values)
  end subroutine legs

  subroutine project(nf, nx, no, weights, values, threads, sums)
    integer, intent(in) :: nf, nx, no, threads
    real(dp), intent(in) :: weights(nf, nx), values(nx, no)
    real(dp), intent(out) :: sums(no, nf)

    call apply_weights(weights, values, threads, sums)
  end subroutine project

  subroutine flatten(nk, k, threads, values)
    integer, intent(in) :: nk, threads
    real(dp), intent(in) :: k(nk)
    real(dp), intent(inout) :: values(nk, nk, nk)

    call weigh_triples(k, threads, values)
  end subroutine flatten

  subroutine triples(nt, nk, nl, nc, nv, nm, values, leg_of, scale, weights, terms, factor, &
                     first, symmetric, threads, tensor, status)
    integer, intent(in) :: nt, nk, nl, nc, nv, nm, leg_of(nc), terms(4, nm), first(nk)
    integer, intent(in) :: symmetric, threads
    complex(dp), intent(in) :: values(nt, nk, nl), weights(nt, nv)
    real(dp), intent(in) :: scale(nk, nc), factor(nm)
    real(dp), intent(out) :: tensor(nk, nk, nk)
    integer, intent(out) :: status

    call triple_integrals(values, leg_of, scale, weights, terms, factor, first, symmetric /= 0, &
                          threads, tensor, status)
  end subroutine triples
end module python_api
