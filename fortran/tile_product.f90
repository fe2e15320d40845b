!> The innermost loop of every matrix product here: one tile, held in vector registers.
module primodal_tile_product
  use primodal_base, only: dp
  implicit none
  private
  public :: multiply_tile, tiles

  integer, parameter, public :: rows = 8, columns = 4

contains

  !> How many tiles of a width cover a count.
  pure function tiles(count, width)
    integer, intent(in) :: count
    integer, intent(in) :: width
    integer :: tiles

    tiles = (count + width - 1) / width
  end function tiles

  !> total = total + left * transpose(right)
  pure subroutine multiply_tile(depth, left, right, total)
    integer, intent(in) :: depth
    real(dp), intent(in) :: left(rows, depth)
    real(dp), intent(in) :: right(columns, depth)
    real(dp), intent(inout) :: total(rows, columns)

    ! Separate arrays, which the compiler keeps in registers.
    real(dp) :: one(rows), two(rows), three(rows), four(rows)
    integer :: m, i

    one = total(:, 1)
    two = total(:, 2)
    three = total(:, 3)
    four = total(:, 4)
    do m = 1, depth
      !$omp simd
      do i = 1, rows
        one(i) = one(i) + left(i, m) * right(1, m)
        two(i) = two(i) + left(i, m) * right(2, m)
        three(i) = three(i) + left(i, m) * right(3, m)
        four(i) = four(i) + left(i, m) * right(4, m)
      end do
    end do
    total(:, 1) = one
    total(:, 2) = two
    total(:, 3) = three
    total(:, 4) = four
  end subroutine multiply_tile
end module primodal_tile_product
