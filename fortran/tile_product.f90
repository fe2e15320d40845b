!> The innermost loop of every matrix product here: one tile, held in vector registers.
module primodal_tile_product
  use, intrinsic :: iso_c_binding, only: c_intptr_t, c_loc
  use primodal_base, only: dp
  implicit none
  private
  public :: first_aligned, multiply_tile, tiles

  ! Twelve AVX2 registers of sums hide the latency of a multiply-add, and leave four for operands.
  integer, parameter, public :: rows = 8, columns = 6

contains

  !> How many tiles of a width cover a count.
  pure function tiles(count, width)
    integer, intent(in) :: count
    integer, intent(in) :: width
    integer :: tiles

    tiles = (count + width - 1) / width
  end function tiles

  !> The first entry, from 1 to `rows`, that begins a cache line. Only speed depends on it.
  function first_aligned(buffer) result(place)
    real(dp), target, intent(in) :: buffer(:)
    integer :: place

    integer(c_intptr_t) :: address

    address = transfer(c_loc(buffer(1)), address)
    place = 1 + int(modulo(-address / (storage_size(buffer) / 8), int(rows, c_intptr_t)))
  end function first_aligned

  !> total = left * transpose(right)
  pure subroutine multiply_tile(depth, left, right, total)
    integer, intent(in) :: depth
    real(dp), intent(in) :: left(rows, depth)
    real(dp), intent(in) :: right(columns, depth)
    real(dp), intent(out) :: total(rows, columns)

    integer, parameter :: half = rows / 2
    real(dp) :: sums(rows, columns)  ! a local copy, which the compiler keeps in registers
    integer :: m, i, c

    ! Whole-array assignments would become block moves, which are slow to start.
    do c = 1, columns
      !$omp simd
      do i = 1, rows
        sums(i, c) = 0.0_dp
      end do
    end do
    do m = 1, depth
      do c = 1, columns
        ! With both halves together, `right` needs only one register.
        !$omp simd
        do i = 1, half
          sums(i, c) = sums(i, c) + left(i, m) * right(c, m)
          sums(half + i, c) = sums(half + i, c) + left(half + i, m) * right(c, m)
        end do
      end do
    end do
    do c = 1, columns
      !$omp simd
      do i = 1, rows
        total(i, c) = sums(i, c)
      end do
    end do
  end subroutine multiply_tile
end module primodal_tile_product
