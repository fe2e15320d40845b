!> Advances the Fourier modes of zeta, all k side by side, with eighth-order Runge-Kutta steps.
!>
!> With y = k c_s / (a H), mu = 1 + eta/2 - eps_s/2 and a switch s(k |tau_s|) that rises to 1,
!>   zeta' = y w - (1 - s) mu zeta,    w' = -y zeta - (1 + s) mu w.
!> At s = 0 the plane wave is an exact solution, so a slow switch leads to the adiabatic vacuum.
module primodal_mode_stepper
  use primodal_base, only: dp, status_bad_argument, status_ok
  use primodal_piecewise, only: evaluate_piecewise
  use primodal_runge_kutta, only: stage_weight, stages, step_weight
  implicit none
  private
  public :: step_modes, steps_are_valid, one_step

  integer, parameter, public :: lanes = 4  ! modes in one vector register

  ! The parts of a state, and the columns of the background.
  integer, parameter :: zeta_re = 1, zeta_im = 2, w_re = 3, w_im = 4
  integer, parameter, public :: horizon = 1, friction = 2, sound_time = 3
  real(dp), parameter :: nothing(lanes, 4) = 0.0_dp

contains

  subroutine step_modes(k, first_step, h, background, switch_edges, switch, sample_step, &
                        phase_removed, threads, state, to_come, slope, status)
    real(dp), intent(in) :: k(:)                         ! (modes), best in ascending order
    integer, intent(in) :: first_step(:)                 ! (modes): the step at which each starts
    real(dp), intent(in) :: h(:)                         ! (steps), in e-folds
    real(dp), contiguous, intent(in) :: background(:, :, :)  ! (stages, steps, [y/k, mu, |tau_s|])
    real(dp), contiguous, intent(in) :: switch_edges(:)  ! s as a piecewise function of k |tau_s|
    real(dp), contiguous, intent(in) :: switch(:, :, :)
    integer, intent(in) :: sample_step(:)                ! (samples): steps done by each; ascending
    logical, intent(in) :: phase_removed                 ! evolve (zeta, w) exp(i k tau_s) instead
    integer, intent(in) :: threads
    complex(dp), intent(inout) :: state(:, :)            ! (modes, [zeta, w]): first, then last
    complex(dp), intent(out) :: to_come(:, :)            ! (modes, samples): zeta(end) - zeta
    complex(dp), intent(out) :: slope(:, :)              ! (modes, samples): y w
    integer, intent(out) :: status

    integer :: low, high

    status = status_bad_argument
    if (.not. steps_are_valid(first_step, size(h), sample_step)) return
    status = status_ok

    !$omp parallel do num_threads(threads) schedule(dynamic) private(high)
    do low = 1, size(k), lanes
      high = min(low + lanes - 1, size(k))
      call step_group(k(low:high), first_step(low:high), h, background, switch_edges, switch, &
                      sample_step, phase_removed, state(low:high, :), &
                      to_come(low:high, :), slope(low:high, :))
    end do
    !$omp end parallel do
  end subroutine step_modes

  !> Whether every mode starts at one of the steps, and the samples ascend to the last step.
  pure function steps_are_valid(first_step, steps, sample_step) result(valid)
    integer, intent(in) :: first_step(:)
    integer, intent(in) :: steps  ! how many there are
    integer, intent(in) :: sample_step(:)
    logical :: valid

    valid = all(first_step >= 1 .and. first_step <= steps) .and. all(sample_step >= 1) &
      .and. maxval(sample_step) == steps &
      .and. all(sample_step(2:) > sample_step(:size(sample_step) - 1))
  end function steps_are_valid

  !> step_modes for one register's worth of modes. A lane holds zero until its mode starts.
  pure subroutine step_group(k, first_step, h, background, switch_edges, switch, sample_step, &
                             phase_removed, state, to_come, slope)
    real(dp), intent(in) :: k(:)
    integer, intent(in) :: first_step(:)
    real(dp), intent(in) :: h(:)
    real(dp), contiguous, intent(in) :: background(:, :, :)
    real(dp), contiguous, intent(in) :: switch_edges(:)
    real(dp), contiguous, intent(in) :: switch(:, :, :)
    integer, intent(in) :: sample_step(:)
    logical, intent(in) :: phase_removed
    complex(dp), intent(inout) :: state(:, :)
    complex(dp), intent(out) :: to_come(:, :)
    complex(dp), intent(out) :: slope(:, :)

    real(dp) :: wavenumber(lanes), now(lanes, 4), change(lanes, 4), gained(lanes, 2)
    real(dp) :: y(lanes, stages), mu(lanes, stages), off(lanes, stages)
    real(dp) :: depth(stages), on(stages, 1)
    integer :: used, n, s, i, sample

    used = size(k)
    wavenumber = 0.0_dp
    wavenumber(:used) = k
    now = 0.0_dp
    gained = 0.0_dp
    off = 0.0_dp
    sample = count(sample_step < minval(first_step)) + 1
    to_come = (0.0_dp, 0.0_dp)
    slope(:, :sample - 1) = (0.0_dp, 0.0_dp)

    do n = minval(first_step), size(h)
      do i = 1, used
        if (n == first_step(i)) then
          now(i, :) = [state(i, 1)%re, state(i, 1)%im, state(i, 2)%re, state(i, 2)%im]
        end if
        if (n >= first_step(i) .and. k(i) * background(1, n, sound_time) > switch_edges(1)) then
          depth = k(i) * background(:, n, sound_time)
          call evaluate_piecewise(switch_edges, switch, depth, on)
          off(i, :) = 1 - on(:, 1)
        else if (abs(off(i, 1)) > 0) then
          off(i, :) = 0.0_dp
        end if
      end do

      do s = 1, stages
        y(:, s) = h(n) * background(s, n, horizon) * wavenumber
        mu(:, s) = h(n) * background(s, n, friction)
      end do
      call one_step(y, mu, off, phase_removed, now, change)
      call add(1.0_dp, change, now)
      gained = gained + change(:, zeta_re:zeta_im)

      if (n == sample_step(sample)) then
        if (sample > 1) then
          to_come(:, sample - 1) = cmplx(gained(:used, 1), gained(:used, 2), dp)
        end if
        slope(:, sample) = k * background(stages, n, horizon) &
          * cmplx(now(:used, w_re), now(:used, w_im), dp)
        gained = 0.0_dp
        sample = sample + 1
      end if
    end do

    ! Summed from the end, the change still to come keeps its own digits after zeta has frozen.
    do sample = size(sample_step) - 2, 1, -1
      to_come(:, sample) = to_come(:, sample) + to_come(:, sample + 1)
    end do
    state(:, 1) = cmplx(now(:used, zeta_re), now(:used, zeta_im), dp)
    state(:, 2) = cmplx(now(:used, w_re), now(:used, w_im), dp)
  end subroutine step_group

  !> What one step adds to a state. Each lane may be another mode, or another step.
  pure subroutine one_step(h_y, h_mu, off, phase_removed, now, change)
    real(dp), intent(in) :: h_y(lanes, stages)
    real(dp), intent(in) :: h_mu(lanes, stages)
    real(dp), intent(in) :: off(lanes, stages)  ! 1 - s
    logical, intent(in) :: phase_removed
    real(dp), intent(in) :: now(lanes, 4)
    real(dp), intent(out) :: change(lanes, 4)

    ! A copy of the tableau here, and unrolled loops, let the compiler drop its zeros.
    real(dp), parameter :: share(stages, stages) = stage_weight, weight(stages) = step_weight
    real(dp) :: rise(lanes, 4, stages), at(lanes, 4), y, zeta_drag, w_drag, turn
    integer :: s, j, i

    turn = merge(1.0_dp, 0.0_dp, phase_removed)
    !GCC$ unroll 12
    do s = 1, stages
      call copy(now, at)
      !GCC$ unroll 12
      do j = 1, s - 1
        if (abs(share(j, s)) > 0) call add(share(j, s), rise(:, :, j), at)
      end do
      !$omp simd private(y, zeta_drag, w_drag)
      do i = 1, lanes
        y = h_y(i, s)
        zeta_drag = h_mu(i, s) * off(i, s)
        w_drag = 2 * h_mu(i, s) - zeta_drag
        rise(i, zeta_re, s) = y * (at(i, w_re) - turn * at(i, zeta_im)) - zeta_drag * at(i, zeta_re)
        rise(i, zeta_im, s) = y * (at(i, w_im) + turn * at(i, zeta_re)) - zeta_drag * at(i, zeta_im)
        rise(i, w_re, s) = -y * (at(i, zeta_re) + turn * at(i, w_im)) - w_drag * at(i, w_re)
        rise(i, w_im, s) = -y * (at(i, zeta_im) - turn * at(i, w_re)) - w_drag * at(i, w_im)
      end do
    end do
    call copy(nothing, change)
    !GCC$ unroll 12
    do s = 1, stages
      if (abs(weight(s)) > 0) call add(weight(s), rise(:, :, s), change)
    end do
  end subroutine one_step

  !> Whole-array statements would be done in half registers, and stall the loads after them.
  pure subroutine copy(from, to)
    real(dp), intent(in) :: from(lanes, 4)
    real(dp), intent(out) :: to(lanes, 4)

    integer :: i

    !$omp simd
    do i = 1, lanes
      to(i, zeta_re) = from(i, zeta_re)
      to(i, zeta_im) = from(i, zeta_im)
      to(i, w_re) = from(i, w_re)
      to(i, w_im) = from(i, w_im)
    end do
  end subroutine copy

  pure subroutine add(share, rise, total)
    real(dp), intent(in) :: share
    real(dp), intent(in) :: rise(lanes, 4)
    real(dp), intent(inout) :: total(lanes, 4)

    integer :: i

    !$omp simd
    do i = 1, lanes
      total(i, zeta_re) = total(i, zeta_re) + share * rise(i, zeta_re)
      total(i, zeta_im) = total(i, zeta_im) + share * rise(i, zeta_im)
      total(i, w_re) = total(i, w_re) + share * rise(i, w_re)
      total(i, w_im) = total(i, w_im) + share * rise(i, w_im)
    end do
  end subroutine add
end module primodal_mode_stepper
