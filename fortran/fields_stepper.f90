!> Advances real solutions of the mode equation of n fields, several k side by side, with
!> eighth-order Runge-Kutta steps. In the flat gauge and a parallel frame, with y = k / (a H), the
!> mass matrix M, and a switch s(k |tau|) that rises to 1,
!>
!>   Q' = P - (1 - s) Q,    P' = -(2 + s - eps) P - y^2 Q - s M Q.
!>
!> At s = 0 each field is a free plane wave. The backward direction applies the transpose of each
!> forward step, so it gives the exact response of a final quantity to the state at earlier times.
!>
!> The forward direction also integrates theta' = -(3 - eps) theta + y^2 v.Q / 2. Outside the
!> horizon theta = (v'.Q - v.P) / 2 is a small difference, and this keeps its digits.
module primodal_fields_stepper
  use primodal_base, only: dp, status_bad_argument, status_ok
  use primodal_mode_stepper, only: lanes, steps_are_valid
  use primodal_piecewise, only: evaluate_piecewise
  use primodal_runge_kutta, only: stage_weight, stages, step_weight
  implicit none
  private
  public :: step_fields

  ! The columns of the background. The n components of v follow, and then the n^2 of M.
  integer, parameter :: horizon = 1, epsilon_h = 2, sound_time = 3

contains

  subroutine step_fields(k, first_step, h, background, switch_edges, switch, sample_step, &
                         backward, threads, state, history, status)
    real(dp), intent(in) :: k(:)                             ! (modes), best in ascending order
    integer, intent(in) :: first_step(:)                     ! (modes): the step where each starts
    real(dp), intent(in) :: h(:)                             ! (steps), in e-folds
    real(dp), contiguous, intent(in) :: background(:, :, :)  ! (columns, stages, steps)
    real(dp), contiguous, intent(in) :: switch_edges(:)      ! s as a piecewise function of k |tau|
    real(dp), contiguous, intent(in) :: switch(:, :, :)
    integer, intent(in) :: sample_step(:)                    ! (samples): steps done by each
    logical, intent(in) :: backward
    integer, intent(in) :: threads
    real(dp), intent(inout) :: state(:, :)                   ! (modes, [Q, P, theta]): first, last
    real(dp), intent(out) :: history(:, :, :)                ! (samples, modes, [Q, P, theta])
    integer, intent(out) :: status

    integer :: low, high, n

    n = size(state, 2) / 2
    status = status_bad_argument
    if (size(state, 2) /= 2 * n + 1 .or. size(background, 1) /= sound_time + n + n**2) return
    if (.not. steps_are_valid(first_step, size(h), sample_step)) return
    status = status_ok

    !$omp parallel do num_threads(threads) schedule(dynamic) private(high)
    do low = 1, size(k), lanes
      high = min(low + lanes - 1, size(k))
      call step_group(n, k(low:high), first_step(low:high), h, background, switch_edges, switch, &
                      sample_step, backward, state(low:high, :), history(:, low:high, :))
    end do
    !$omp end parallel do
  end subroutine step_fields

  !> step_fields for one register's worth of modes. A lane holds zero before its mode's start.
  pure subroutine step_group(n, k, first_step, h, background, switch_edges, switch, sample_step, &
                             backward, state, history)
    integer, intent(in) :: n
    real(dp), intent(in) :: k(:)
    integer, intent(in) :: first_step(:)
    real(dp), intent(in) :: h(:)
    real(dp), contiguous, intent(in) :: background(:, :, :)
    real(dp), contiguous, intent(in) :: switch_edges(:)
    real(dp), contiguous, intent(in) :: switch(:, :, :)
    integer, intent(in) :: sample_step(:)
    logical, intent(in) :: backward
    real(dp), intent(inout) :: state(:, :)
    real(dp), intent(out) :: history(:, :, :)

    real(dp) :: wavenumber(lanes), now(lanes, 2 * n + 1), on(lanes, stages)
    real(dp) :: rise(lanes, 2 * n + 1, stages), at(lanes, 2 * n + 1)
    integer :: used, step, i, sample

    used = size(k)
    wavenumber = 0.0_dp
    wavenumber(:used) = k
    now = 0.0_dp
    rise = 0.0_dp
    sample = count(sample_step < minval(first_step))
    history(:sample, :, :) = 0.0_dp

    if (backward) then
      now(:used, :) = state
      sample = size(sample_step)
      do step = size(h), minval(first_step), -1
        if (sample > 0) then
          if (step == sample_step(sample)) then
            history(sample, :, :) = now(:used, :)
            sample = sample - 1
          end if
        end if
        call switch_at(k, step >= first_step, background(:, :, step), switch_edges, switch, on)
        call step_back(n, wavenumber, h(step), background(:, :, step), on, rise, at, now)
        do i = 1, used
          if (step == first_step(i)) then
            state(i, :) = now(i, :)
            now(i, :) = 0.0_dp
          end if
        end do
      end do
    else
      sample = sample + 1
      do step = minval(first_step), size(h)
        do i = 1, used
          if (step == first_step(i)) now(i, :) = state(i, :)
        end do
        call switch_at(k, step >= first_step, background(:, :, step), switch_edges, switch, on)
        call step_on(n, wavenumber, h(step), background(:, :, step), on, rise, at, now)
        if (step == sample_step(sample)) then
          history(sample, :, :) = now(:used, :)
          sample = sample + 1
        end if
      end do
      state = now(:used, :)
    end if
  end subroutine step_group

  !> The switch of each lane at the stages of one step.
  pure subroutine switch_at(k, started, background, switch_edges, switch, on)
    real(dp), intent(in) :: k(:)
    logical, intent(in) :: started(:)
    real(dp), contiguous, intent(in) :: background(:, :)
    real(dp), contiguous, intent(in) :: switch_edges(:)
    real(dp), contiguous, intent(in) :: switch(:, :, :)
    real(dp), intent(out) :: on(lanes, stages)

    real(dp) :: depth(stages), found(stages, 1)
    integer :: i

    on = 1.0_dp
    do i = 1, size(k)
      if (started(i) .and. k(i) * background(sound_time, 1) > switch_edges(1)) then
        depth = k(i) * background(sound_time, :)
        call evaluate_piecewise(switch_edges, switch, depth, found)
        on(i, :) = found(:, 1)
      end if
    end do
  end subroutine switch_at

  pure subroutine step_on(n, k, h, background, on, rise, at, now)
    integer, intent(in) :: n
    real(dp), intent(in) :: k(lanes)
    real(dp), intent(in) :: h
    real(dp), intent(in) :: background(sound_time + n + n**2, stages)
    real(dp), intent(in) :: on(lanes, stages)
    real(dp), intent(inout) :: rise(lanes, 2 * n + 1, stages)  ! room for h times each stage's slope
    real(dp), intent(inout) :: at(lanes, 2 * n + 1)            ! room for each stage's state
    real(dp), intent(inout) :: now(lanes, 2 * n + 1)

    ! A copy of the tableau here, and unrolled loops, let the compiler drop its zeros.
    real(dp), parameter :: share(stages, stages) = stage_weight, weight(stages) = step_weight
    real(dp) :: total, y2(lanes), pull(lanes), along(lanes)
    integer :: s, j, i, c

    !GCC$ unroll 12
    do s = 1, stages
      do c = 1, 2 * n + 1
        !$omp simd private(total)
        do i = 1, lanes
          total = now(i, c)
          !GCC$ unroll 12
          do j = 1, s - 1
            if (abs(share(j, s)) > 0) total = total + share(j, s) * rise(i, c, j)
          end do
          at(i, c) = total
        end do
      end do
      y2 = (k * background(horizon, s))**2
      call combine(n, background(sound_time + 1, s), at, along)
      rise(:, 2 * n + 1, s) = &
        h * (y2 * along / 2 - (3 - background(epsilon_h, s)) * at(:, 2 * n + 1))
      do c = 1, n
        call combine(n, background(sound_time + c * n + 1, s), at, pull)
        !$omp simd
        do i = 1, lanes
          rise(i, c, s) = h * (at(i, n + c) - (1 - on(i, s)) * at(i, c))
          rise(i, n + c, s) = -h * ((2 + on(i, s) - background(epsilon_h, s)) * at(i, n + c) &
                                    + y2(i) * at(i, c) + on(i, s) * pull(i))
        end do
      end do
    end do
    do c = 1, 2 * n + 1
      !$omp simd private(total)
      do i = 1, lanes
        total = 0.0_dp
        !GCC$ unroll 12
        do s = 1, stages
          if (abs(weight(s)) > 0) total = total + weight(s) * rise(i, c, s)
        end do
        now(i, c) = now(i, c) + total
      end do
    end do
  end subroutine step_on

  !> The transpose of step_on, without theta: the stages run backwards through the transposed
  !> tableau.
  pure subroutine step_back(n, k, h, background, on, rise, at, now)
    integer, intent(in) :: n
    real(dp), intent(in) :: k(lanes)
    real(dp), intent(in) :: h
    real(dp), intent(in) :: background(sound_time + n + n**2, stages)
    real(dp), intent(in) :: on(lanes, stages)
    real(dp), intent(inout) :: rise(lanes, 2 * n + 1, stages)
    real(dp), intent(inout) :: at(lanes, 2 * n + 1)
    real(dp), intent(inout) :: now(lanes, 2 * n + 1)

    real(dp), parameter :: share(stages, stages) = stage_weight, weight(stages) = step_weight
    real(dp) :: total, y2(lanes), pull(lanes)
    integer :: s, j, i, c

    !GCC$ unroll 12
    do s = stages, 1, -1
      do c = 1, 2 * n
        !$omp simd private(total)
        do i = 1, lanes
          total = weight(s) * now(i, c)
          !GCC$ unroll 12
          do j = stages, s + 1, -1
            if (abs(share(s, j)) > 0) total = total + share(s, j) * rise(i, c, j)
          end do
          at(i, c) = total
        end do
      end do
      y2 = (k * background(horizon, s))**2
      do c = 1, n
        call combine(n, background(sound_time + c * n + 1, s), at(1, n + 1), pull)
        !$omp simd
        do i = 1, lanes
          rise(i, c, s) = &
            -h * ((1 - on(i, s)) * at(i, c) + y2(i) * at(i, n + c) + on(i, s) * pull(i))
          rise(i, n + c, s) = &
            h * (at(i, c) - (2 + on(i, s) - background(epsilon_h, s)) * at(i, n + c))
        end do
      end do
    end do
    do c = 1, 2 * n
      !$omp simd private(total)
      do i = 1, lanes
        total = 0.0_dp
        !GCC$ unroll 12
        do s = 1, stages
          total = total + rise(i, c, s)
        end do
        now(i, c) = now(i, c) + total
      end do
    end do
  end subroutine step_back

  !> The dot product of one vector with each lane's.
  pure subroutine combine(n, row, vectors, total)
    integer, intent(in) :: n
    real(dp), intent(in) :: row(n)
    real(dp), intent(in) :: vectors(lanes, n)
    real(dp), intent(out) :: total(lanes)

    integer :: c, i

    !$omp simd
    do i = 1, lanes
      total(i) = row(1) * vectors(i, 1)
    end do
    do c = 2, n
      !$omp simd
      do i = 1, lanes
        total(i) = total(i) + row(c) * vectors(i, c)
      end do
    end do
  end subroutine combine
end module primodal_fields_stepper
