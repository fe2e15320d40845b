!> What the implicit steppers share: the differentiation matrix of collocation, and a dense solver.
module primodal_implicit
  use primodal_base, only: dp
  implicit none
  private
  public :: differentiation, solve

contains

  !> From a polynomial's values at distinct points to its slopes at all but the first.
  pure function differentiation(points) result(matrix)
    real(dp), intent(in) :: points(0:)
    real(dp) :: matrix(ubound(points, 1), 0:ubound(points, 1))

    real(dp) :: products(0:ubound(points, 1))
    integer :: i, j

    do j = 0, ubound(points, 1)
      products(j) = product(points(j) - points(:j - 1)) * product(points(j) - points(j + 1:))
    end do
    do i = 1, ubound(points, 1)
      matrix(i, i) = 0.0_dp
      do j = 0, ubound(points, 1)
        if (j /= i) matrix(i, j) = products(i) / (products(j) * (points(i) - points(j)))
      end do
      matrix(i, i) = -sum(matrix(i, :))
    end do
  end function differentiation

  !> Gauss-Jordan elimination with partial pivoting. The last column is the right side, and then
  !> the solution. A singular matrix gives numbers that are not finite.
  pure subroutine solve(n, system)
    integer, intent(in) :: n
    real(dp), intent(inout) :: system(n, n + 1)

    ! The legs of two or three fields have these sizes, for which the compiler can unroll the loops.
    select case (n)
    case (10)
      call eliminate(10, system)
    case (15)
      call eliminate(15, system)
    case default
      call eliminate(n, system)
    end select
  end subroutine solve

  pure subroutine eliminate(n, system)
    integer, intent(in) :: n
    real(dp), intent(inout) :: system(n, n + 1)

    real(dp) :: column(n), unused(n), inverse(n), top
    integer :: pivots(n), i, j, c

    ! Whole columns are updated and no rows are swapped, so that the loops vectorise.
    unused = 1.0_dp
    do j = 1, n
      pivots(j) = 1
      top = 0.0_dp
      do i = 1, n
        column(i) = abs(system(i, j)) * unused(i)
        pivots(j) = merge(i, pivots(j), column(i) > top)
        top = max(top, column(i))
      end do
      inverse(j) = 1 / system(pivots(j), j)
      unused(pivots(j)) = 0.0_dp
      do i = 1, n
        column(i) = merge(0.0_dp, system(i, j) * inverse(j), i == pivots(j))
      end do
      do c = j + 1, n + 1
        top = system(pivots(j), c)
        !$omp simd
        do i = 1, n
          system(i, c) = system(i, c) - column(i) * top
        end do
      end do
    end do
    column = system(pivots, n + 1) * inverse
    system(:, n + 1) = column
  end subroutine eliminate
end module primodal_implicit
