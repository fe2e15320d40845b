!> The application of quadrature weights: each mode's window in time, and projections in k.
module primodal_quadrature
  use primodal_base, only: dp
  use primodal_piecewise, only: evaluate_piecewise
  implicit none
  private
  public :: weigh_legs, apply_weights

contains

  !> The legs k^2 zeta(end) conj(zeta) and k^2 zeta(end) conj(zeta'), times the window W(k |tau_s|).
  pure subroutine weigh_legs(k, sound_time, window_edges, window, last, to_come, slope, legs)
    real(dp), intent(in) :: k(:)                         ! (modes)
    real(dp), intent(in) :: sound_time(:)                ! (samples): |tau_s|, descending
    real(dp), contiguous, intent(in) :: window_edges(:)  ! W is 1 before these and 0 after them
    real(dp), contiguous, intent(in) :: window(:, :, :)
    complex(dp), intent(in) :: last(:)                   ! (modes): zeta(end)
    complex(dp), intent(in) :: to_come(:, :)             ! (modes, samples): zeta(end) - zeta
    complex(dp), intent(in) :: slope(:, :)               ! (modes, samples): zeta'
    complex(dp), intent(out) :: legs(:, :, :)            ! (samples, modes, 2)

    real(dp), allocatable :: weight(:, :)
    integer :: i, opens, full

    allocate (weight(size(sound_time), 1))
    do i = 1, size(k)
      opens = count(k(i) * sound_time >= window_edges(size(window_edges))) + 1
      full = count(k(i) * sound_time > window_edges(1)) + 1
      call evaluate_piecewise(window_edges, window, k(i) * sound_time(opens:full - 1), &
                              weight(opens:full - 1, :))
      weight(full:, 1) = 1.0_dp
      legs(:opens - 1, i, :) = (0.0_dp, 0.0_dp)
      ! The frozen part is real by construction, so it leaves no rounding in the imaginary part.
      legs(opens:, i, 1) = k(i)**2 * weight(opens:, 1) &
        * (last(i)%re**2 + last(i)%im**2 - last(i) * conjg(to_come(i, opens:)))
      legs(opens:, i, 2) = k(i)**2 * weight(opens:, 1) * last(i) * conjg(slope(i, opens:))
    end do
  end subroutine weigh_legs

  !> Sums the first axis against each row of weights, and puts the new axis last.
  !> Three calls project a cube on all of its axes.
  pure subroutine apply_weights(weights, values, sums)
    real(dp), contiguous, intent(in) :: weights(:, :)  ! (functions, points)
    real(dp), contiguous, intent(in) :: values(:, :)   ! (points, others)
    real(dp), contiguous, intent(out) :: sums(:, :)    ! (others, functions)

    integer, parameter :: block_size = 512
    integer :: low, high

    do low = 1, size(values, 2), block_size
      high = min(low + block_size - 1, size(values, 2))
      sums(low:high, :) = transpose(matmul(weights, values(:, low:high)))
    end do
  end subroutine apply_weights
end module primodal_quadrature
