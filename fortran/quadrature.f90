!> The application of quadrature weights: each mode's window in time, and weights in k.
module primodal_quadrature
  use primodal_base, only: dp
  use primodal_piecewise, only: evaluate_piecewise
  use primodal_tile_product, only: columns, multiply_tile, rows, tiles
  implicit none
  private
  public :: window_weights, apply_weights, weigh_triples

  integer, parameter :: few_functions = 2  ! up to which plain dot products beat a tile
  integer, parameter :: lines_a_turn = 64  ! so that threads seldom write to one cache line

contains

  !> The window W(k |tau_s|) of one mode at each sample.
  pure subroutine window_weights(k, sound_time, window_edges, window, weight)
    real(dp), intent(in) :: k
    real(dp), intent(in) :: sound_time(:)                ! (samples): |tau_s|, descending
    real(dp), contiguous, intent(in) :: window_edges(:)  ! W is 1 before these and 0 after them
    real(dp), contiguous, intent(in) :: window(:, :, :)
    real(dp), contiguous, intent(out) :: weight(:, :)    ! (samples, 1)

    integer :: opens, full

    opens = count(k * sound_time >= window_edges(size(window_edges))) + 1
    full = count(k * sound_time > window_edges(1)) + 1
    weight(:opens - 1, 1) = 0.0_dp
    call evaluate_piecewise(window_edges, window, k * sound_time(opens:full - 1), &
                            weight(opens:full - 1, :))
    weight(full:, 1) = 1.0_dp
  end subroutine window_weights

  !> Sums the first axis against each row of weights, and puts the new axis last.
  !> Three calls project a cube on all of its axes.
  subroutine apply_weights(weights, values, threads, sums, side)
    real(dp), contiguous, intent(in) :: weights(:, :)  ! (functions, points)
    real(dp), contiguous, intent(in) :: values(:, :)   ! (points, others)
    integer, intent(in) :: threads
    real(dp), contiguous, intent(out) :: sums(:, :)    ! (others, functions)
    integer, optional, intent(in) :: side  ! if positive, the others are a symmetric square

    real(dp), allocatable :: packed(:, :, :), along(:, :), lines(:, :)
    real(dp) :: total(rows, columns)
    integer :: points, functions, square, low, used, tile, before, f, i

    points = size(values, 1)
    functions = size(weights, 1)
    square = 0
    if (present(side)) square = side
    allocate (packed(columns, points, tiles(functions, columns)), source=0.0_dp)
    if (functions <= few_functions) along = transpose(weights)
    do f = 0, functions - 1
      packed(mod(f, columns) + 1, :, f / columns + 1) = weights(f + 1, :)
    end do

    !$omp parallel num_threads(threads) private(lines, total, used, tile, before, f)
    allocate (lines(rows, points), source=0.0_dp)
    !$omp do schedule(static, lines_a_turn / rows)
    do low = 0, size(values, 2) - 1, rows
      if (square > 0) then
        if (mod(low, square) > low / square .and. mod(low, square) + rows <= square) cycle
      end if
      used = min(rows, size(values, 2) - low)
      if (functions <= few_functions) then
        do f = 1, functions
          call dot_lines(points, used, values(:, low + 1:low + used), along(:, f), &
                         sums(low + 1:low + used, f))
        end do
        cycle
      end if
      call interleave(points, used, values(:, low + 1:low + used), lines)
      do tile = 1, size(packed, 3)
        call multiply_tile(points, lines, packed(:, :, tile), total)
        before = (tile - 1) * columns
        do f = 1, min(columns, functions - before)
          if (used == rows) then  ! a fixed length is much quicker
            !$omp simd
            do i = 1, rows
              sums(low + i, before + f) = total(i, f)
            end do
          else
            sums(low + 1:low + used, before + f) = total(:used, f)
          end if
        end do
      end do
    end do
    !$omp end do
    deallocate (lines)
    if (square > 0) then
      !$omp do schedule(static)
      do f = 1, functions
        call fill_lower_triangle(square, sums(:, f))
      end do
      !$omp end do
    end if
    !$omp end parallel
  end subroutine apply_weights

  pure subroutine dot_lines(points, used, values, weights, sums)
    integer, intent(in) :: points, used
    real(dp), intent(in) :: values(points, used), weights(points)
    real(dp), intent(out) :: sums(used)

    real(dp) :: total
    integer :: m, i

    do i = 1, used
      total = 0.0_dp
      !$omp simd reduction(+:total)
      do m = 1, points
        total = total + values(m, i) * weights(m)
      end do
      sums(i) = total
    end do
  end subroutine dot_lines

  !> Transposes some lines of values into a tile.
  pure subroutine interleave(points, used, values, lines)
    integer, intent(in) :: points, used
    real(dp), intent(in) :: values(points, used)
    real(dp), intent(inout) :: lines(rows, points)

    integer :: m, i

    if (used < rows) then
      lines(:used, :) = transpose(values)
      return
    end if
    do m = 1, points
      do i = 1, rows
        lines(i, m) = values(m, i)
      end do
    end do
  end subroutine interleave

  pure subroutine fill_lower_triangle(side, square)
    integer, intent(in) :: side
    real(dp), intent(inout) :: square(side, side)

    integer :: i, j

    do i = 1, side
      do j = i + 1, side
        square(j, i) = square(i, j)
      end do
    end do
  end subroutine fill_lower_triangle

  !> Multiplies the value at each triple of k by k1 k2 k3 / (k1 + k2 + k3)^3.
  subroutine weigh_triples(k, threads, values)
    real(dp), contiguous, intent(in) :: k(:)
    integer, intent(in) :: threads
    real(dp), contiguous, intent(inout) :: values(:, :, :)

    integer :: i, j

    !$omp parallel do num_threads(threads) private(j)
    do i = 1, size(k)
      do j = 1, size(k)
        values(:, j, i) = values(:, j, i) * (k(i) * k(j)) * k / ((k(i) + k(j)) + k)**3
      end do
    end do
    !$omp end parallel do
  end subroutine weigh_triples
end module primodal_quadrature
