!> The triple time integrals. With channels X_c(t, i) = scale(i, c) legs(t, i, leg_of(c)),
!>
!>   T(l, j, i) = sum over terms (c, d, e, v), and over t >= first(i), of
!>                factor weights(t, v) Im[ X_e(t, i) (X_d(t, j) X_c(t, l) + X_d(t, l) X_c(t, j)) ].
!>
!> For each i, everything but X_c is folded into one operand, which leaves one real matrix product.
!> Its cost grows with the largest c, so the caller numbers those channels first.
module primodal_time_integrals
  use primodal_base, only: dp, status_bad_argument, status_ok, status_out_of_memory
  use primodal_folding, only: fold, group_terms, mix_terms, stretch, terms_are_valid
  use primodal_tile_product, only: columns, first_aligned, multiply_tile, rows, tiles
  implicit none
  private
  public :: triple_integrals

contains

  subroutine triple_integrals(legs, leg_of, scale, weights, terms, factor, first, owners, &
                              symmetric, threads, tensor, status)
    complex(dp), contiguous, intent(in) :: legs(:, :, :)  ! (samples, modes, legs)
    integer, intent(in) :: leg_of(:)                      ! (channels)
    real(dp), intent(in) :: scale(:, :)                   ! (modes, channels)
    real(dp), contiguous, intent(in) :: weights(:, :)     ! (samples, vertices)
    integer, intent(in) :: terms(:, :)                    ! ([c, d, e, v], terms), sorted by (c, d)
    real(dp), intent(in) :: factor(:)                     ! (terms)
    integer, intent(in) :: first(:)                       ! (modes): where each one's legs begin
    integer, intent(in) :: owners(:)                      ! the i to do; all of them if symmetric
    logical, intent(in) :: symmetric                      ! T is so in all axes: do only j, l <= i
    integer, intent(in) :: threads
    real(dp), contiguous, intent(out) :: tensor(:, :, :)  ! (modes, modes, owners)
    integer, intent(out) :: status

    integer :: extents(size(owners)), failed(max(1, threads)), modes, shares, share, i

    modes = size(legs, 2)
    status = status_bad_argument
    if (.not. terms_are_valid(terms, leg_of, size(legs, 3), size(weights, 2))) return
    if (any(first < 1) .or. any(owners < 1 .or. owners > modes)) return
    if (symmetric .and. size(owners) /= modes) return

    extents = [(merge(i, modes, symmetric), i = 1, size(owners))]
    shares = size(failed)
    !$omp parallel num_threads(shares)
    !$omp do schedule(static, 1)
    do share = 1, shares
      call integrate_slabs(legs, leg_of, scale, weights, terms, factor, first, owners, extents, &
                           [(i, i = share, size(owners), shares)], tensor, failed(share))
    end do
    !$omp end do
    if (symmetric .and. all(failed == 0)) then
      !$omp do schedule(dynamic)
      do i = 1, modes
        call mirror_slab(i, tensor)
      end do
      !$omp end do
    end if
    !$omp end parallel
    status = merge(status_ok, status_out_of_memory, all(failed == 0))
  end subroutine triple_integrals

  !> One thread's slabs. Each stretch is packed once, and stays in cache while they all use it.
  subroutine integrate_slabs(legs, leg_of, scale, weights, terms, factor, first, owners, &
                             extents, slabs, tensor, failed)
    complex(dp), contiguous, intent(in) :: legs(:, :, :)
    integer, intent(in) :: leg_of(:)
    real(dp), intent(in) :: scale(:, :)
    real(dp), contiguous, intent(in) :: weights(:, :)
    integer, intent(in) :: terms(:, :)
    real(dp), intent(in) :: factor(:)
    integer, intent(in) :: first(:)
    integer, intent(in) :: owners(:)
    integer, intent(in) :: extents(:)                       ! (owners): the largest j and l
    integer, intent(in) :: slabs(:)                         ! the places in owners to do
    real(dp), contiguous, intent(inout) :: tensor(:, :, :)  ! only those slabs are touched
    integer, intent(out) :: failed

    real(dp), allocatable, target :: for_left(:), for_folded(:)
    real(dp), contiguous, pointer :: left(:, :, :), folded(:)
    real(dp), allocatable :: right(:, :, :), mix(:, :, :)
    integer :: pair_of(size(factor)), inner(size(factor)), pairs_until(0:maxval(terms(1, :)))
    integer :: modes, outer, start, last, opens, length, widest, width, s, i, j

    modes = size(legs, 2)
    outer = ubound(pairs_until, 1)
    call group_terms(terms, pair_of, inner, pairs_until)
    width = rows * 2 * size(leg_of)
    allocate (for_left(width * stretch * tiles(modes, rows) + rows), stat=failed)
    if (failed /= 0) return
    allocate (right(columns * 2 * outer, stretch, tiles(modes, columns)), stat=failed)
    if (failed /= 0) return
    allocate (for_folded(rows * 2 * outer * stretch + rows), mix(stretch, 2, pairs_until(outer)))
    left(1:width, 1:stretch, 1:tiles(modes, rows)) => for_left(first_aligned(for_left):)
    folded => for_folded(first_aligned(for_folded):)
    do s = 1, size(slabs)
      tensor(:extents(slabs(s)), :extents(slabs(s)), slabs(s)) = 0.0_dp
    end do

    ! The short stretch is the earliest, when the fewest modes have begun.
    do last = modulo(size(legs, 1) - 1, stretch) + 1, size(legs, 1), stretch
      start = max(1, last - stretch + 1)
      length = last - start + 1
      widest = max(0, maxval(extents(slabs), mask=first(owners(slabs)) <= last))
      call pack_stretch(legs(start:last, :widest, :), leg_of, scale, size(leg_of), outer, &
                        left, right)
      do s = 1, size(slabs)
        i = owners(slabs(s))
        if (first(i) > last) cycle
        opens = max(1, first(i) - start + 1)
        call mix_terms(legs(start:last, i, :), leg_of, scale(i, :), weights(start:last, :), &
                       terms, factor, pair_of, mix)
        do j = 1, tiles(extents(slabs(s)), rows)
          call fold(opens, length, size(leg_of), outer, pairs_until, inner, mix, left(:, :, j), &
                    folded)
          call add_products(2 * outer, opens, length, folded, right, (j - 1) * rows, &
                            extents(slabs(s)), tensor(:, :, slabs(s)))
        end do
      end do
    end do

    do s = 1, size(slabs)
      call add_transpose(extents(slabs(s)), tensor(:, :, slabs(s)))
    end do
  end subroutine integrate_slabs

  !> The channels of a stretch in tiles of modes, with zeros after the last mode.
  pure subroutine pack_stretch(legs, leg_of, scale, channels, outer, left, right)
    complex(dp), intent(in) :: legs(:, :, :)  ! (samples, modes, legs)
    integer, intent(in) :: leg_of(:)
    real(dp), intent(in) :: scale(:, :)
    integer, intent(in) :: channels, outer
    real(dp), intent(out) :: left(rows, 2, channels, stretch, tiles(size(legs, 2), rows))
    real(dp), intent(out) :: right(columns, 2, outer, stretch, tiles(size(legs, 2), columns))

    integer :: tile

    do tile = 1, size(left, 5)
      call pack_tile(rows, channels, 1, (tile - 1) * rows, left(:, :, :, :, tile))
    end do
    ! Swapping the real and imaginary parts on one side makes a dot product give Im of a product.
    do tile = 1, size(right, 5)
      call pack_tile(columns, outer, 2, (tile - 1) * columns, right(:, :, :, :, tile))
    end do

  contains

    pure subroutine pack_tile(width, count, real_part, before, packed)
      integer, intent(in) :: width, count  ! modes and channels in a tile
      integer, intent(in) :: real_part     ! 1 or 2: where real parts go
      integer, intent(in) :: before        ! modes before this tile
      real(dp), intent(out) :: packed(width, 2, count, stretch)

      real(dp) :: parts(width, 2, stretch, size(legs, 3)), scales(width, count)
      integer :: used, t, a, c, i

      used = min(width, size(legs, 2) - before)
      if (used < width .or. size(legs, 1) < stretch) parts = 0.0_dp
      scales = 0.0_dp
      scales(:used, :) = scale(before + 1:before + used, :count)
      do a = 1, size(legs, 3)
        do i = 1, used
          parts(i, real_part, :size(legs, 1), a) = real(legs(:, before + i, a), dp)
          parts(i, 3 - real_part, :size(legs, 1), a) = aimag(legs(:, before + i, a))
        end do
      end do
      do t = 1, min(stretch, size(legs, 1) + 1)  ! the fold may read one sample more
        do c = 1, count
          !$omp simd
          do i = 1, width
            packed(i, 1, c, t) = scales(i, c) * parts(i, 1, t, leg_of(c))
            packed(i, 2, c, t) = scales(i, c) * parts(i, 2, t, leg_of(c))
          end do
        end do
      end do
    end subroutine pack_tile
  end subroutine pack_stretch

  !> Adds the products of one folded tile with every right tile to a slab, at that tile's j.
  pure subroutine add_products(depth, first, last, folded, right, low, extent, slab)
    integer, intent(in) :: depth        ! of one sample
    integer, intent(in) :: first, last  ! the samples to sum
    real(dp), intent(in) :: folded(rows * depth, stretch)
    integer, intent(in) :: low          ! modes before this tile
    integer, intent(in) :: extent
    real(dp), intent(in) :: right(columns * depth, stretch, tiles(extent, columns))
    real(dp), contiguous, intent(inout) :: slab(:, :)

    real(dp) :: totals(rows, columns * size(right, 3))
    integer :: tile, j

    do tile = 1, size(right, 3)
      call multiply_tile(depth * (last - first + 1), folded(1, first), right(1, first, tile), &
                         totals(1, (tile - 1) * columns + 1))
    end do
    do j = 1, min(rows, extent - low)
      slab(:extent, low + j) = slab(:extent, low + j) + totals(j, :extent)
    end do
  end subroutine add_products

  pure subroutine add_transpose(extent, slab)
    integer, intent(in) :: extent
    real(dp), contiguous, intent(inout) :: slab(:, :)

    integer :: j, l

    do j = 1, extent
      do l = 1, j
        slab(l, j) = slab(l, j) + slab(j, l)
        slab(j, l) = slab(l, j)
      end do
    end do
  end subroutine add_transpose

  !> Fills the rest of slab i from the later slabs. It reads only entries that were integrated.
  pure subroutine mirror_slab(i, tensor)
    integer, intent(in) :: i
    real(dp), contiguous, intent(inout) :: tensor(:, :, :)

    integer :: j, l

    do j = i + 1, size(tensor, 3)
      do l = 1, j
        tensor(l, j, i) = tensor(l, i, j)
      end do
    end do
    do l = 1, size(tensor, 3)
      do j = max(i, l) + 1, size(tensor, 3)
        tensor(j, l, i) = tensor(l, j, i)
      end do
    end do
  end subroutine mirror_slab
end module primodal_time_integrals
