!> B-splines of degree 5, and symmetric tensors over their products.
!>
!> Only six splines are not zero at any point. They come from the recurrence of Cox and de Boor (de
!> Boor, A Practical Guide to Splines, chapter X), which adds only positive terms. So a triple costs
!> 6^3 terms, however many splines there are. The end knots count six times each.
module primodal_splines
  use primodal_base, only: dp
  implicit none
  private
  public :: spline_values, spline_sums

  integer, parameter, public :: degree = 5

contains

  pure subroutine spline_values(knots, x, values)
    real(dp), intent(in) :: knots(:)       ! distinct and ascending
    real(dp), intent(in) :: x(:)
    real(dp), intent(out) :: values(:, :)  ! (size(knots) + degree - 1, size(x))

    real(dp) :: local(0:degree, 1)
    integer :: first(1), i

    values = 0.0_dp
    do i = 1, size(x)
      call nonzero_splines(knots, 1, x(i:i), first, local)
      values(first(1):first(1) + degree, i) = local(:, 1)
    end do
  end subroutine spline_values

  !> The sum of tensor(p, r, s) B_p(k1) B_r(k2) B_s(k3), over k1 k2 k3.
  subroutine spline_sums(knots, tensor, k1, k2, k3, threads, sums)
    real(dp), intent(in) :: knots(:)
    real(dp), contiguous, intent(in) :: tensor(:, :, :)
    real(dp), intent(in) :: k1(:), k2(:), k3(:)
    integer, intent(in) :: threads
    real(dp), intent(out) :: sums(:)

    real(dp) :: local(0:degree, 3), line(0:degree)
    integer :: first(3), i, r, s

    !$omp parallel do num_threads(threads) private(local, line, first, r, s)
    do i = 1, size(sums)
      call nonzero_splines(knots, 3, [k1(i), k2(i), k3(i)], first, local)
      line = 0.0_dp
      do s = 0, degree
        do r = 0, degree
          line = line + tensor(first(1):first(1) + degree, first(2) + r, first(3) + s) &
            * (local(r, 2) * local(s, 3))
        end do
      end do
      sums(i) = dot_product(line, local(:, 1)) / (k1(i) * k2(i) * k3(i))
    end do
    !$omp end parallel do
  end subroutine spline_sums

  !> At each of n points, the number of the first spline that is not zero, and the six values.
  pure subroutine nonzero_splines(knots, n, x, first, local)
    real(dp), intent(in) :: knots(:)
    integer, intent(in) :: n
    real(dp), intent(in) :: x(n)
    integer, intent(out) :: first(n)
    real(dp), intent(out) :: local(0:degree, n)

    real(dp) :: below(degree), above(degree), carried, share
    integer :: left, half, i, j, r

    do i = 1, n
      first(i) = 1
      left = size(knots) - 1
      do while (left > 1)
        half = left / 2
        first(i) = first(i) + half * merge(1, 0, knots(first(i) + half) <= x(i))
        left = left - half
      end do
      local(0, i) = 1.0_dp
      !GCC$ unroll 5
      do j = 1, degree
        below(j) = x(i) - knots(max(1, first(i) + 1 - j))
        above(j) = knots(min(size(knots), first(i) + j)) - x(i)
        carried = 0.0_dp
        !GCC$ unroll 5
        do r = 0, j - 1
          share = local(r, i) / (above(r + 1) + below(j - r))
          local(r, i) = carried + above(r + 1) * share
          carried = below(j - r) * share
        end do
        local(j, i) = carried
      end do
    end do
  end subroutine nonzero_splines
end module primodal_splines
