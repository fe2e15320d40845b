!> The legs k^2 zeta(end) conj(zeta) and k^2 zeta(end) conj(zeta'), times the window W(k |tau_s|).
!>
!> The imaginary part of a leg is a commutator. It dies away outside the horizon while the couplings
!> grow, so it must keep its own digits: it is stepped backwards from the end, where it is known.
!> Carried back to the vacuum it gives zeta(end), and from there the real part is stepped forwards.
module primodal_mode_legs
  use primodal_base, only: dp
  use primodal_quadrature, only: window_weights
  implicit none
  private
  public :: legs_from_transfers

contains

  !> (zeta, w) are as in mode_stepper.f90, whose transfer matrices these are. A mode in its vacuum
  !> has zeta = sqrt(vacuum / k) and w = -i zeta.
  pure subroutine legs_from_transfers(k, first_sample, vacuum, clocks, window_edges, window, &
                                      to_zeta, to_w, legs, variance)
    real(dp), intent(in) :: k(:)                         ! (modes)
    integer, intent(in) :: first_sample(:)               ! (modes): the first after each has started
    real(dp), intent(in) :: vacuum(:)                    ! (modes), when each starts
    real(dp), intent(in) :: clocks(:, :)                 ! (samples, [y / k, |tau_s|])
    real(dp), contiguous, intent(in) :: window_edges(:)
    real(dp), contiguous, intent(in) :: window(:, :, :)
    complex(dp), intent(in) :: to_zeta(:, :)             ! (modes, samples)
    complex(dp), intent(in) :: to_w(:, :)
    complex(dp), intent(out) :: legs(:, :, :)            ! (samples, modes, 2)
    real(dp), intent(out) :: variance(:)                 ! (modes): |zeta(end)|^2

    integer, parameter :: horizon = 1, sound_time = 2
    real(dp), allocatable :: weight(:, :), response(:, :)
    real(dp) :: now(2), wronskian
    integer :: i, t

    allocate (weight(size(clocks, 1), 1), response(2, size(clocks, 1)))
    do i = 1, size(k)
      ! The response of zeta(end) to (zeta, w) at each sample.
      now = [1.0_dp, 0.0_dp]
      do t = size(clocks, 1), first_sample(i), -1
        response(:, t) = now
        now = [now(1) * to_zeta(i, t)%re + now(2) * to_w(i, t)%re, &
               now(1) * to_zeta(i, t)%im + now(2) * to_w(i, t)%im]
      end do
      variance(i) = vacuum(i) / k(i) * sum(now**2)

      call window_weights(k(i), clocks(:, sound_time), window_edges, window, weight)
      legs(:first_sample(i) - 1, i, :) = (0.0_dp, 0.0_dp)
      now = vacuum(i) * now
      wronskian = vacuum(i)
      do t = first_sample(i), size(clocks, 1)
        now = [to_zeta(i, t)%re * now(1) + to_zeta(i, t)%im * now(2), &
               to_w(i, t)%re * now(1) + to_w(i, t)%im * now(2)]
        wronskian = wronskian &
          * (to_zeta(i, t)%re * to_w(i, t)%im - to_zeta(i, t)%im * to_w(i, t)%re)
        legs(t, i, 1) = k(i) * weight(t, 1) * cmplx(now(1), -wronskian * response(2, t), dp)
        legs(t, i, 2) = k(i)**2 * clocks(t, horizon) * weight(t, 1) &
          * cmplx(now(2), wronskian * response(1, t), dp)
      end do
    end do
  end subroutine legs_from_transfers
end module primodal_mode_legs
