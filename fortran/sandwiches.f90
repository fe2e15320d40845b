!> Sums of products A S B^T for a row of slabs S: the last two axes of a V matrix, as
!> pyprimodal/shapes/coefficients.py applies it. Each slab stays in cache through both products.
module primodal_sandwiches
  use primodal_base, only: dp
  use primodal_tile_product, only: columns, multiply_tile, rows, tiles
  implicit none
  private
  public :: sum_sandwiches

contains

  !> sums(r, s, p) = sum over m, a and b of left(a, r, m) slabs(b, a, p, source(m)) right(b, s, m)
  subroutine sum_sandwiches(slabs, source, left, right, threads, sums)
    real(dp), contiguous, intent(in) :: slabs(:, :, :, :)  ! (points, points, slabs, sources)
    integer, intent(in) :: source(:)                       ! (terms)
    real(dp), contiguous, intent(in) :: left(:, :, :)      ! (points, functions, terms)
    real(dp), contiguous, intent(in) :: right(:, :, :)     ! the same
    integer, intent(in) :: threads
    real(dp), contiguous, intent(out) :: sums(:, :, :)     ! (functions, functions, slabs)

    real(dp), allocatable :: lefts(:, :, :, :), rights(:, :, :, :)
    integer :: points, functions, padded, f, p

    points = size(left, 1)
    functions = size(left, 2)
    padded = columns * tiles(points, columns)
    allocate (lefts(rows, points, size(source), tiles(functions, rows)), source=0.0_dp)
    allocate (rights(columns, padded, size(source), tiles(functions, columns)), source=0.0_dp)
    do f = 0, functions - 1
      lefts(mod(f, rows) + 1, :, :, f / rows + 1) = left(:, f + 1, :)
      rights(mod(f, columns) + 1, :points, :, f / columns + 1) = right(:, f + 1, :)
    end do

    !$omp parallel do num_threads(threads)
    do p = 1, size(sums, 3)
      call one_slab(slabs(:, :, p, :), source, lefts, rights, sums(:, :, p))
    end do
    !$omp end parallel do
  end subroutine sum_sandwiches

  pure subroutine one_slab(slab, source, lefts, rights, sums)
    real(dp), intent(in) :: slab(:, :, :)
    integer, intent(in) :: source(:)
    real(dp), contiguous, intent(in) :: lefts(:, :, :, :)
    real(dp), contiguous, intent(in) :: rights(:, :, :, :)
    real(dp), contiguous, intent(out) :: sums(:, :)

    real(dp) :: strips(columns, size(slab, 2), tiles(size(slab, 1), columns), size(slab, 3))
    ! The first product's tiles, side by side, are laid out as the second one needs them.
    real(dp) :: half(rows, columns, size(strips, 3), size(source))
    real(dp) :: totals(rows, columns, size(rights, 4))
    integer :: tile, m, j

    do m = 1, size(slab, 3)
      call cut_strips(size(slab, 1), slab(:, :, m), strips(:, :, :, m))
    end do
    do tile = 1, size(lefts, 4)
      do m = 1, size(source)
        do j = 1, size(strips, 3)
          call multiply_tile(size(slab, 2), lefts(:, :, m, tile), strips(:, :, j, source(m)), &
                             half(:, :, j, m))
        end do
      end do
      do j = 1, size(rights, 4)
        call multiply_tile(size(half) / rows, half, rights(:, :, :, j), totals(:, :, j))
      end do
      call store_rows(size(sums, 1), (tile - 1) * rows, totals, sums)
    end do
  end subroutine one_slab

  !> A square in strips that are one tile wide, with zeros after its last row.
  pure subroutine cut_strips(side, square, strips)
    integer, intent(in) :: side
    real(dp), intent(in) :: square(side, side)
    real(dp), intent(out) :: strips(columns, side, tiles(side, columns))

    integer :: j

    do j = 1, side / columns
      strips(:, :, j) = square((j - 1) * columns + 1:j * columns, :)
    end do
    if (mod(side, columns) == 0) return
    strips(:, :, j) = 0.0_dp
    strips(:mod(side, columns), :, j) = square((j - 1) * columns + 1:, :)
  end subroutine cut_strips

  pure subroutine store_rows(side, before, totals, square)
    integer, intent(in) :: side, before
    real(dp), intent(in) :: totals(rows, side)
    real(dp), intent(inout) :: square(side, side)

    if (before + rows <= side) then  ! a fixed length is much quicker
      square(before + 1:before + rows, :) = totals
    else
      square(before + 1:, :) = totals(:side - before, :)
    end if
  end subroutine store_rows
end module primodal_sandwiches
