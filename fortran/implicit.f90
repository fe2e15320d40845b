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

  !> Gaussian elimination with partial pivoting. The last column is the right side, and then the
  !> solution. A singular matrix gives numbers that are not finite.
  pure subroutine solve(n, system)
    integer, intent(in) :: n
    real(dp), intent(inout) :: system(n, n + 1)

    real(dp) :: top
    integer :: i, j, c, pivot

    do j = 1, n
      pivot = j
      do i = j + 1, n
        if (abs(system(i, j)) > abs(system(pivot, j))) pivot = i
      end do
      top = 1 / system(pivot, j)
      system(pivot, j) = system(j, j)
      system(j, j) = top
      system(j + 1:, j) = system(j + 1:, j) * top
      do c = j + 1, n + 1
        top = system(pivot, c)
        system(pivot, c) = system(j, c)
        system(j, c) = top
        !$omp simd
        do i = j + 1, n
          system(i, c) = system(i, c) - system(i, j) * top
        end do
      end do
    end do
    do j = n, 1, -1
      top = system(j, n + 1) * system(j, j)
      system(j, n + 1) = top
      system(:j - 1, n + 1) = system(:j - 1, n + 1) - system(:j - 1, j) * top
    end do
  end subroutine solve
end module primodal_implicit
