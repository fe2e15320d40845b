!> The sliding sums with which pyprimodal/inin/survey.py tries a window on every k at once.
module primodal_correlation
  use primodal_base, only: dp
  implicit none
  private
  public :: correlate

contains

  !> The size of the sum of a complex kernel against a signal, at offsets that are `stride` apart.
  pure subroutine correlate(signal, kernel, stride, sizes)
    real(dp), contiguous, intent(in) :: signal(:)     ! long enough for the last offset
    real(dp), contiguous, intent(in) :: kernel(:, :)  ! (points, [real, imaginary])
    integer, intent(in) :: stride
    real(dp), intent(out) :: sizes(0:)

    real(dp) :: re, im
    integer :: n, i

    do n = 0, ubound(sizes, 1)
      re = 0.0_dp
      im = 0.0_dp
      !$omp simd reduction(+:re, im) simdlen(16)
      do i = 1, size(kernel, 1)
        re = re + signal(n * stride + i) * kernel(i, 1)
        im = im + signal(n * stride + i) * kernel(i, 2)
      end do
      sizes(n) = hypot(re, im)
    end do
  end subroutine correlate
end module primodal_correlation
