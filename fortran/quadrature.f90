!> The application of quadrature weights: each mode's window in time, and weights in k.
module primodal_quadrature
  use primodal_base, only: dp
  use primodal_piecewise, only: evaluate_piecewise
  use primodal_tile_product, only: columns, multiply_tile, rows, tiles
  implicit none
  private
  public :: window_weights, apply_weights, weigh_triples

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
  subroutine apply_weights(weights, values, threads, sums)
    real(dp), contiguous, intent(in) :: weights(:, :)  ! (functions, points)
    real(dp), contiguous, intent(in) :: values(:, :)   ! (points, others)
    integer, intent(in) :: threads
    real(dp), contiguous, intent(out) :: sums(:, :)    ! (others, functions)

    real(dp), allocatable :: packed(:, :, :), lines(:, :)
    real(dp) :: total(rows, columns)
    integer :: points, low, used, tile, f

    points = size(values, 1)
    allocate (packed(columns, points, tiles(size(weights, 1), columns)), source=0.0_dp)
    do f = 0, size(weights, 1) - 1
      packed(mod(f, columns) + 1, :, f / columns + 1) = weights(f + 1, :)
    end do

    !$omp parallel num_threads(threads) private(lines, total, used, tile, f)
    allocate (lines(rows, points), source=0.0_dp)
    !$omp do schedule(static)
    do low = 0, size(values, 2) - 1, rows
      used = min(rows, size(values, 2) - low)
      do f = 1, used
        lines(f, :) = values(:, low + f)
      end do
      do tile = 1, size(packed, 3)
        total = 0.0_dp
        call multiply_tile(points, lines, packed(:, :, tile), total)
        do f = 1, min(columns, size(weights, 1) - (tile - 1) * columns)
          sums(low + 1:low + used, (tile - 1) * columns + f) = total(:used, f)
        end do
      end do
    end do
    !$omp end do
    deallocate (lines)
    !$omp end parallel
  end subroutine apply_weights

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
