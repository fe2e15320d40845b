!> The Runge-Kutta steps of mode_stepper.f90 as matrices. The equations are linear and real, so a
!> step multiplies (zeta, w) by a real 2 x 2 matrix, which does not depend on the steps before it.
!>
!> Once a mode's switch is on, k enters only through y, and the matrix is a polynomial in k. Finding
!> that costs about as much as stepping three modes, and each further mode then costs very little.
module primodal_step_matrices
  use primodal_base, only: dp
  use primodal_mode_stepper, only: friction, horizon, lanes, one_step, sound_time
  use primodal_piecewise, only: evaluate_piecewise
  use primodal_runge_kutta, only: stage_weight, stages, step_weight
  implicit none
  private
  public :: step_polynomials, free_matrices, switched_matrices

  ! The entries of a matrix. They are the states that grow from (zeta, w) = (1, i).
  integer, parameter, public :: zeta_zeta = 1, zeta_w = 2, w_zeta = 3, w_w = 4

contains

  !> The state after each step from (zeta, w) = (1, 1), as polynomials in the step's first h y.
  !> Each power of y swaps zeta and w, so the even and the odd powers tell the two columns apart.
  pure subroutine step_polynomials(h, background, polynomials)
    real(dp), intent(in) :: h(:)                                ! (steps)
    real(dp), contiguous, intent(in) :: background(:, :, :)     ! as for step_modes
    real(dp), contiguous, intent(out) :: polynomials(0:, :, :)  ! (0:stages, [zeta, w], steps)

    ! A copy of the tableau here, and unrolled loops, let the compiler drop its zeros.
    real(dp), parameter :: share(stages, stages + 1) = &
      reshape([stage_weight, step_weight], [stages, stages + 1])
    real(dp) :: y(lanes, stages), drag(lanes, stages), at(lanes, 2, 0:stages)
    real(dp) :: rise(lanes, 2, 0:stages, stages), zeta, w
    integer :: low, n, s, j, m, i

    rise = 0.0_dp
    do low = 0, size(h) - 1, lanes
      do i = 1, lanes
        n = min(low + i, size(h))
        y(i, :) = background(:, n, horizon) * (1 / background(1, n, horizon))
        drag(i, :) = 2 * h(n) * background(:, n, friction)
      end do
      !GCC$ unroll 13
      do s = 1, stages + 1
        do m = 0, s - 1
          !$omp simd private(zeta, w)
          do i = 1, lanes
            zeta = 0.0_dp
            w = 0.0_dp
            !GCC$ unroll 12
            do j = 1, s - 1
              if (abs(share(j, s)) > 0) zeta = zeta + share(j, s) * rise(i, 1, m, j)
              if (abs(share(j, s)) > 0) w = w + share(j, s) * rise(i, 2, m, j)
            end do
            at(i, 1, m) = zeta
            at(i, 2, m) = w
          end do
        end do
        at(:, :, 0) = 1 + at(:, :, 0)
        if (s <= stages) call polynomial_rise(s, y(:, s), drag(:, s), at, rise(:, :, :, s))
      end do
      do i = 1, min(lanes, size(h) - low)
        polynomials(:, :, low + i) = transpose(at(i, :, :))
      end do
    end do
  end subroutine step_polynomials

  !> The mode equation for a state of `terms` powers, which gains one more.
  pure subroutine polynomial_rise(terms, y, drag, at, rise)
    integer, intent(in) :: terms
    real(dp), intent(in) :: y(lanes)
    real(dp), intent(in) :: drag(lanes)
    real(dp), intent(in) :: at(lanes, 2, 0:stages)
    real(dp), intent(inout) :: rise(lanes, 2, 0:stages)

    integer :: m, i

    rise(:, 2, 0) = 0.0_dp
    do m = 0, terms - 1
      !$omp simd
      do i = 1, lanes
        rise(i, 2, m) = rise(i, 2, m) - drag(i) * at(i, 2, m)
        rise(i, 1, m + 1) = y(i) * at(i, 2, m)
        rise(i, 2, m + 1) = -y(i) * at(i, 1, m)
      end do
    end do
  end subroutine polynomial_rise

  !> The matrices of some steps, for a register of modes whose switch is on.
  pure subroutine free_matrices(k, h, y_over_k, polynomials, matrices)
    real(dp), intent(in) :: k(lanes)
    real(dp), intent(in) :: h(:)
    real(dp), intent(in) :: y_over_k(:)  ! at the start of each step
    real(dp), intent(in) :: polynomials(0:stages, 2, size(h))
    real(dp), intent(out) :: matrices(lanes, 4, size(h))

    real(dp) :: z, zeta_even, zeta_odd, w_odd, w_even
    integer :: n, m, i

    do n = 1, size(h)
      !$omp simd private(z, zeta_even, zeta_odd, w_odd, w_even)
      do i = 1, lanes
        z = h(n) * y_over_k(n) * k(i)
        zeta_even = polynomials(stages, 1, n)
        w_even = polynomials(stages, 2, n)
        zeta_odd = 0.0_dp
        w_odd = 0.0_dp
        !GCC$ unroll 6
        do m = stages - 2, 0, -2
          zeta_even = polynomials(m, 1, n) + z**2 * zeta_even
          zeta_odd = polynomials(m + 1, 1, n) + z**2 * zeta_odd
          w_odd = polynomials(m + 1, 2, n) + z**2 * w_odd
          w_even = polynomials(m, 2, n) + z**2 * w_even
        end do
        matrices(i, zeta_zeta, n) = zeta_even
        matrices(i, zeta_w, n) = z * zeta_odd
        matrices(i, w_zeta, n) = z * w_odd
        matrices(i, w_w, n) = w_even
      end do
    end do
  end subroutine free_matrices

  !> The matrices of the steps from `first` on, for one mode within its switch.
  pure subroutine switched_matrices(k, first, h, background, switch_edges, switch, matrices)
    real(dp), intent(in) :: k
    integer, intent(in) :: first
    real(dp), intent(in) :: h(:)
    real(dp), contiguous, intent(in) :: background(:, :, :)
    real(dp), contiguous, intent(in) :: switch_edges(:)
    real(dp), contiguous, intent(in) :: switch(:, :, :)
    real(dp), intent(out) :: matrices(:, :)  ! (entries, steps)

    real(dp), parameter :: identity(lanes, 4) = spread([1.0_dp, 0.0_dp, 0.0_dp, 1.0_dp], 1, lanes)
    real(dp) :: depth(stages * lanes), on(stages * lanes, 1), change(lanes, 4)
    real(dp) :: y(lanes, stages), mu(lanes, stages), off(lanes, stages)
    integer :: low, n, i

    do low = 0, size(matrices, 2) - 1, lanes
      do i = 1, lanes
        n = first - 1 + min(low + i, size(matrices, 2))
        depth(stages * (i - 1) + 1:stages * i) = k * background(:, n, sound_time)
        y(i, :) = h(n) * k * background(:, n, horizon)
        mu(i, :) = h(n) * background(:, n, friction)
      end do
      call evaluate_piecewise(switch_edges, switch, depth, on)
      do i = 1, lanes
        off(i, :) = 1 - on(stages * (i - 1) + 1:stages * i, 1)
      end do
      call one_step(y, mu, off, .false., identity, change)
      do i = 1, min(lanes, size(matrices, 2) - low)
        matrices(:, low + i) = identity(i, :) + change(i, :)
      end do
    end do
  end subroutine switched_matrices
end module primodal_step_matrices
