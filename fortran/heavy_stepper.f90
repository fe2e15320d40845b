!> Advances real solutions of the mode equation of n fields, some of which are far too heavy to be
!> followed. In an orthonormal frame that need not be parallel, with y = k / (a H),
!>
!>   Q' = Pi - C Q,    Pi' = -(3 - eps) Pi + C^T Pi - (C^T C + M + y^2) Q.
!>
!> Each step is Radau's collocation at five points, which has order 9 and is L-stable (Hairer &
!> Wanner, Solving Ordinary Differential Equations II, IV.5). So in either direction a heavy field
!> follows the light ones, and any oscillation of its own dies away.
!>
!> Deep inside the horizon each mode sees the background slow down and stand still, while its own
!> conformal time runs on: the background's |tau| changes by s(k |tau|) times the mode's. Where the
!> switch s is 0 the Hamiltonian is constant, and its ground state is the vacuum.
module primodal_heavy_stepper
  use primodal_base, only: dp, status_bad_argument, status_ok, status_out_of_memory
  use primodal_implicit, only: differentiation, solve
  use primodal_mode_stepper, only: steps_are_valid
  use primodal_piecewise, only: evaluate_piecewise
  implicit none
  private
  public :: step_heavy_fields

  integer, parameter, public :: radau_points = 5

  ! The columns of the table. The n components of v follow, and then C and M by columns.
  integer, parameter :: horizon = 1, epsilon_h = 2

contains

  subroutine step_heavy_fields(k, first_step, h, places, clock, edges, table, switch_edges, &
                               switch, sample_step, backward, threads, state, history, status)
    real(dp), intent(in) :: k(:)
    integer, intent(in) :: first_step(:)                 ! (modes): the step where each starts
    real(dp), intent(in) :: h(:)                         ! (steps), in e-folds
    real(dp), intent(in) :: places(radau_points)         ! of the points in a step, up to 1
    ! (points, [|tau|, 1 / (a H), a^3 H times the point's weight], steps), in the order of travel
    real(dp), contiguous, intent(in) :: clock(:, :, :)
    real(dp), contiguous, intent(in) :: edges(:)         ! the background against -ln |tau|
    real(dp), contiguous, intent(in) :: table(:, :, :)
    real(dp), contiguous, intent(in) :: switch_edges(:)  ! s, and the background's k |tau|
    real(dp), contiguous, intent(in) :: switch(:, :, :)
    integer, intent(in) :: sample_step(:)                ! (samples): steps done by each
    logical, intent(in) :: backward
    integer, intent(in) :: threads
    real(dp), intent(inout) :: state(:, :)               ! (modes, [Q, Pi, a^3 H theta])
    real(dp), intent(out) :: history(:, :, :)            ! (samples, modes, [Q, Pi, a^3 H theta])
    integer, intent(out) :: status

    real(dp) :: d(radau_points, 0:radau_points), now(size(state, 2))
    real(dp), allocatable :: usual(:, :, :)  ! the table at each step, for modes past the switch
    integer :: n, mode, step, sample

    n = size(state, 2) / 2
    status = status_bad_argument
    if (size(state, 2) /= 2 * n + 1 .or. size(table, 2) /= epsilon_h + n + 2 * n**2) return
    if (.not. steps_are_valid(first_step, size(h), sample_step)) return
    allocate (usual(radau_points, size(table, 2), size(h)), stat=status)
    if (status /= 0) status = status_out_of_memory
    if (status /= status_ok) return
    do step = 1, size(h)
      call evaluate_piecewise(edges, table, -log(clock(:, 1, step)), usual(:, :, step))
    end do
    d = differentiation([0.0_dp, places])

    !$omp parallel do num_threads(threads) schedule(dynamic) private(now, step, sample)
    do mode = 1, size(k)
      now = state(mode, :)
      sample = count(sample_step < first_step(mode))
      history(:sample, mode, :) = 0.0_dp
      if (backward) then
        sample = size(sample_step)
        do step = size(h), first_step(mode), -1
          if (step == sample_step(max(1, sample)) .and. sample > 0) then
            history(sample, mode, :) = now
            sample = sample - 1
          end if
          call advance(n, k(mode), -d / h(step), clock(:, :, step), usual(:, :, step), edges, &
                       table, switch_edges, switch, now)
        end do
      else
        do step = first_step(mode), size(h)
          call advance(n, k(mode), d / h(step), clock(:, :, step), usual(:, :, step), edges, &
                       table, switch_edges, switch, now)
          if (step == sample_step(sample + 1)) then
            sample = sample + 1
            history(sample, mode, :) = now
          end if
        end do
      end if
      state(mode, :) = now
    end do
    !$omp end parallel do
  end subroutine step_heavy_fields

  !> One step. Pi is eliminated, which leaves a system for the changes of Q at the points.
  pure subroutine advance(n, k, slopes, clock, usual, edges, table, switch_edges, switch, now)
    integer, intent(in) :: n
    real(dp), intent(in) :: k
    real(dp), intent(in) :: slopes(radau_points, 0:radau_points)  ! d/dN at the points
    real(dp), intent(in) :: clock(radau_points, 3), usual(radau_points, epsilon_h + n + 2 * n**2)
    real(dp), contiguous, intent(in) :: edges(:), table(:, :, :), switch_edges(:), switch(:, :, :)
    real(dp), intent(inout) :: now(2 * n + 1)

    integer, parameter :: s = radau_points
    real(dp) :: found(s, epsilon_h + n + 2 * n**2), frozen(s, 2), system(s, n, s, n + 1)
    real(dp) :: d(s, 0:s), twice(s, s), friction(s), y2(s), mass(s), pushed(s, n), q(s)
    integer :: a, b, i

    frozen(:, 1) = 1.0_dp
    frozen(:, 2) = k * clock(:, 1)
    if (maxval(frozen(:, 2)) > switch_edges(1)) then
      q = frozen(:, 2)
      call evaluate_piecewise(switch_edges, switch, q, frozen)
      call evaluate_piecewise(edges, table, log(k / min(frozen(:, 2), q)), found)
    else
      found = usual
    end if
    do i = 0, s
      d(:, i) = slopes(:, i) * found(:, horizon) / clock(:, 2)
    end do
    twice = matmul(d(:, 1:), d(:, 1:))
    friction = frozen(:, 1) * (3 - found(:, epsilon_h))
    y2 = (k * found(:, horizon))**2

    pushed = 0.0_dp
    do b = 1, n
      do a = 1, n
        pushed(:, a) = pushed(:, a) + found(:, c_at(a, b)) * now(b)
      end do
    end do
    do a = 1, n
      system(:, a, 1, n + 1) = -matmul(d(:, 1:), pushed(:, a)) - d(:, 0) * now(n + a)
    end do
    do b = 1, n
      do a = 1, n
        mass = friction * found(:, c_at(a, b)) + found(:, c_at(a, b) + n**2)
        if (a == b) mass = mass + y2
        system(:, a, 1, n + 1) = system(:, a, 1, n + 1) - mass * now(b)
        do i = 1, s
          system(:, a, i, b) = d(:, i) * (found(i, c_at(a, b)) - found(:, c_at(b, a)))
          if (a == b) system(:, a, i, b) = system(:, a, i, b) + twice(:, i) + d(:, i) * friction
          system(i, a, i, b) = system(i, a, i, b) + mass(i)
        end do
      end do
    end do
    call solve(s * n, system)

    do a = 1, n
      q = now(a) + system(:, a, 1, n + 1)
      now(2 * n + 1) = now(2 * n + 1) + sum(clock(:, 3) * y2 * found(:, epsilon_h + a) * q) / 2
      now(a) = q(s)
      now(n + a) = dot_product(d(s, 1:), system(:, a, 1, n + 1))
    end do
    do b = 1, n
      do a = 1, n
        now(n + a) = now(n + a) + found(s, c_at(a, b)) * now(b)
      end do
    end do

  contains

    pure function c_at(row, column)
      integer, intent(in) :: row, column
      integer :: c_at

      c_at = epsilon_h + column * n + row
    end function c_at
  end subroutine advance
end module primodal_heavy_stepper
