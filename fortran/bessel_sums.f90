!> Sums over k of w_p(k) Delta_l(k) j_l(k r), which carry functions of k to the sky.
!>
!> Where k r falls in the table is the same for every l, so the vectors run over multipoles.
module primodal_bessel_sums
  use primodal_base, only: dp
  use primodal_tile_product, only: columns, multiply_tile, rows, tiles
  implicit none
  private
  public :: bessel_sums

  integer, parameter, public :: orders = 32  ! multipoles at once: their sums fill eight registers
  integer, parameter, public :: fields = 2   ! T and E
  integer, parameter :: batch = 32           ! wavenumbers at once, which stay in the first cache
  integer, parameter :: groups = orders / rows

contains

  !> The table must reach beyond every k r, and none may be negative.
  subroutine bessel_sums(width, series, k, radii, delta, weights, threads, sums)
    real(dp), intent(in) :: width                          ! of the table's panels, from x = 0
    real(dp), contiguous, intent(in) :: series(:, :, :)    ! of j_l: (orders, terms >= 2, panels)
    real(dp), contiguous, intent(in) :: k(:)               ! (wavenumbers)
    real(dp), contiguous, intent(in) :: radii(:)           ! (radii)
    real(dp), contiguous, intent(in) :: delta(:, :, :)     ! (orders, fields, wavenumbers)
    real(dp), contiguous, intent(in) :: weights(:, :)      ! (wavenumbers, functions)
    integer, intent(in) :: threads
    real(dp), contiguous, intent(out) :: sums(:, :, :, :)  ! (orders, fields, functions, radii)

    real(dp) :: waves(rows, batch, groups, fields)
    real(dp) :: packed(columns, batch, tiles(size(weights, 2), columns))
    integer :: used(size(weights, 2)), used_count, onset, low, high, r, p, t

    sums = 0.0_dp
    ! Below its turning point j_l is tabulated as zero, and most splines are zero on a batch.
    do onset = 0, size(series, 3) - 1
      if (any(abs(series(:, :, onset + 1)) > 0)) exit
    end do
    !$omp parallel num_threads(threads) private(waves, packed, used, used_count, low, high, p, t)
    do low = 1, size(k), batch
      high = min(low + batch - 1, size(k))
      if (.not. any(abs(delta(:, :, low:high)) > 0)) cycle
      packed = 0.0_dp
      used_count = 0
      do p = 1, size(weights, 2)
        if (.not. any(abs(weights(low:high, p)) > 0)) cycle
        packed(1 + mod(used_count, columns), :high - low + 1, 1 + used_count / columns) = &
          weights(low:high, p)
        used_count = used_count + 1
        used(used_count) = p
      end do
      !$omp do schedule(static, 16)
      do r = 1, size(radii)
        if (maxval(k(low:high)) * radii(r) < onset * width) cycle
        call fill_waves(size(series, 2), size(series, 3), series, k(low:high), radii(r) / width, &
                        delta(:, :, low:high), waves)
        do t = 1, tiles(used_count, columns)
          call add_waves(high - low + 1, waves, packed(:, :, t), &
                         used((t - 1) * columns + 1:min(t * columns, used_count)), sums(:, :, :, r))
        end do
      end do
      !$omp end do
    end do
    !$omp end parallel
  end subroutine bessel_sums

  !> Delta_l(k) j_l(k r) for a batch of k.
  pure subroutine fill_waves(terms, panels, series, k, panels_per_k, delta, waves)
    integer, intent(in) :: terms, panels
    real(dp), contiguous, intent(in) :: k(:)
    real(dp), intent(in) :: series(orders, terms, 0:panels - 1)
    real(dp), intent(in) :: panels_per_k
    real(dp), intent(in) :: delta(rows, groups, fields, size(k))
    real(dp), intent(out) :: waves(rows, batch, groups, fields)

    real(dp) :: chebyshev(batch, terms), bessel(orders)
    integer :: panel(batch), i, m, l, g, f

    !$omp simd
    do i = 1, size(k)
      panel(i) = int(k(i) * panels_per_k)
      chebyshev(i, 1) = 1.0_dp
      chebyshev(i, 2) = 2 * (k(i) * panels_per_k - panel(i)) - 1
    end do
    do m = 3, terms
      !$omp simd
      do i = 1, size(k)
        chebyshev(i, m) = 2 * chebyshev(i, 2) * chebyshev(i, m - 1) - chebyshev(i, m - 2)
      end do
    end do
    do i = 1, size(k)
      !GCC$ unroll 8
      do l = 1, orders
        bessel(l) = series(l, 1, panel(i))
      end do
      do m = 2, terms
        !GCC$ unroll 8
        do l = 1, orders
          bessel(l) = bessel(l) + series(l, m, panel(i)) * chebyshev(i, m)
        end do
      end do
      do f = 1, fields
        do g = 1, groups
          waves(:, i, g, f) = delta(:, g, f, i) * bessel((g - 1) * rows + 1:g * rows)
        end do
      end do
    end do
  end subroutine fill_waves

  !> Adds the waves, weighted by a few functions, to the sums of those functions.
  pure subroutine add_waves(depth, waves, weights, functions, sums)
    integer, intent(in) :: depth
    real(dp), intent(in) :: waves(rows, batch, groups * fields)
    real(dp), intent(in) :: weights(columns, batch)
    integer, intent(in) :: functions(:)
    real(dp), intent(inout) :: sums(rows, groups * fields, maxval(functions))

    real(dp) :: total(rows, columns)
    integer :: g, c

    do g = 1, groups * fields
      call multiply_tile(depth, waves(:, :, g), weights, total)
      do c = 1, size(functions)
        sums(:, g, functions(c)) = sums(:, g, functions(c)) + total(:, c)
      end do
    end do
  end subroutine add_waves
end module primodal_bessel_sums
