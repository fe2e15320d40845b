!> The triple time integrals. With channels X_c(t, i) = scale(i, c) legs(t, i, leg_of(c)),
!>
!>   T(l, j, i) = sum over terms (c, d, e, v), and over t >= first(i), of
!>                factor weights(t, v) Im[ X_e(t, i) (X_d(t, j) X_c(t, l) + X_d(t, l) X_c(t, j)) ].
!>
!> For each i, everything but X_c is folded into one operand, which leaves one real matrix product.
!> Its cost grows with the largest c, so the caller numbers those channels first.
module primodal_time_integrals
  use primodal_base, only: dp, status_bad_argument, status_ok, status_out_of_memory
  use primodal_tile_product, only: columns, multiply_tile, rows, tiles
  implicit none
  private
  public :: triple_integrals, group_terms, mix_terms, terms_are_valid

  integer, parameter, public :: stretch = 32  ! samples that stay in cache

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

    real(dp), allocatable :: left(:, :, :, :, :), right(:, :, :, :, :)
    integer :: samples, modes, outer, i, extent, failed

    samples = size(legs, 1)
    modes = size(legs, 2)
    status = status_bad_argument
    if (.not. terms_are_valid(terms, leg_of, size(legs, 3), size(weights, 2))) return
    if (any(first < 1) .or. any(owners < 1 .or. owners > modes)) return
    if (symmetric .and. size(owners) /= modes) return

    outer = maxval(terms(1, :))
    status = status_out_of_memory
    allocate (left(rows, 2, size(leg_of), samples, tiles(modes, rows)), stat=failed)
    if (failed /= 0) return
    allocate (right(columns, 2, outer, samples, tiles(modes, columns)), stat=failed)
    if (failed /= 0) return
    status = status_ok

    !$omp parallel num_threads(threads) private(extent)
    !$omp do schedule(dynamic)
    do i = 1, size(left, 5)
      call pack_tile(legs, leg_of, scale, (i - 1) * rows, 1, left(:, :, :, :, i))
    end do
    !$omp end do nowait
    !$omp do schedule(dynamic)
    do i = 1, size(right, 5)
      ! Swapping the real and imaginary parts on one side makes a dot product give Im of a product.
      call pack_tile(legs, leg_of, scale, (i - 1) * columns, 2, right(:, :, :, :, i))
    end do
    !$omp end do
    !$omp do schedule(dynamic)
    do i = size(owners), 1, -1
      extent = merge(i, modes, symmetric)
      call integrate_slab(left, right, legs(:, owners(i), :), leg_of, scale(owners(i), :), &
                          weights, terms, factor, first(owners(i)), tensor(:extent, :extent, i))
    end do
    !$omp end do
    if (symmetric) then
      !$omp do schedule(dynamic)
      do i = 1, modes
        call mirror_slab(i, tensor)
      end do
      !$omp end do
    end if
    !$omp end parallel
  end subroutine triple_integrals

  pure subroutine pack_tile(legs, leg_of, scale, offset, real_part, tile)
    complex(dp), contiguous, intent(in) :: legs(:, :, :)
    integer, intent(in) :: leg_of(:)
    real(dp), intent(in) :: scale(:, :)
    integer, intent(in) :: offset                          ! modes before this tile
    integer, intent(in) :: real_part                       ! 1 or 2: where real parts go
    real(dp), contiguous, intent(out) :: tile(:, :, :, :)  ! (modes, parts, channels, samples)

    integer :: used, t, c, i

    used = min(size(tile, 1), size(legs, 2) - offset)
    if (used < size(tile, 1)) tile = 0.0_dp
    do t = 1, size(tile, 4)
      do c = 1, size(tile, 3)
        do i = 1, used
          tile(i, real_part, c, t) = scale(offset + i, c) * legs(t, offset + i, leg_of(c))%re
          tile(i, 3 - real_part, c, t) = scale(offset + i, c) * legs(t, offset + i, leg_of(c))%im
        end do
      end do
    end do
  end subroutine pack_tile

  pure subroutine integrate_slab(left, right, own_legs, leg_of, own_scale, weights, terms, &
                                 factor, first, slab)
    real(dp), contiguous, intent(in) :: left(:, :, :, :, :)
    real(dp), contiguous, intent(in) :: right(:, :, :, :, :)
    complex(dp), intent(in) :: own_legs(:, :)  ! (samples, legs) of mode i
    integer, intent(in) :: leg_of(:)
    real(dp), intent(in) :: own_scale(:)
    real(dp), contiguous, intent(in) :: weights(:, :)
    integer, intent(in) :: terms(:, :)
    real(dp), intent(in) :: factor(:)
    integer, intent(in) :: first
    real(dp), intent(out) :: slab(:, :)

    real(dp), allocatable :: half(:, :, :, :), mix(:, :, :)
    real(dp) :: folded(rows, 2, size(right, 3), stretch)
    integer :: pair_of(size(factor)), inner(size(factor)), pairs_until(0:size(right, 3))
    integer :: extent, outer, pairs, start, length, j, l

    extent = size(slab, 1)
    outer = size(right, 3)
    call group_terms(terms, pair_of, inner, pairs_until)
    pairs = pairs_until(outer)
    allocate (half(rows, columns, tiles(extent, columns), tiles(extent, rows)), source=0.0_dp)
    allocate (mix(stretch, 2, pairs))

    do start = first, size(weights, 1), stretch
      length = min(stretch, size(weights, 1) - start + 1)
      call mix_terms(own_legs(start:start + length - 1, :), leg_of, own_scale, &
                     weights(start:start + length - 1, :), terms, factor, pair_of, mix)
      do j = 1, size(half, 4)
        call fold(length, size(left, 3), outer, pairs_until, inner, mix, &
                  left(:, :, :, start:start + length - 1, j), folded)
        do l = 1, size(half, 3)
          call multiply_tile(2 * outer * length, folded, &
                             right(:, :, :, start:start + length - 1, l), half(:, :, l, j))
        end do
      end do
    end do

    do j = 0, extent - 1
      do l = 0, extent - 1
        slab(l + 1, j + 1) = &
          half(mod(j, rows) + 1, mod(l, columns) + 1, l / columns + 1, j / rows + 1) &
          + half(mod(l, rows) + 1, mod(j, columns) + 1, j / columns + 1, l / rows + 1)
      end do
    end do
  end subroutine integrate_slab

  !> For each pair (c, d), the sum over its terms of all that does not depend on j or l.
  pure subroutine mix_terms(own_legs, leg_of, own_scale, weights, terms, factor, pair_of, mix)
    complex(dp), intent(in) :: own_legs(:, :)  ! (samples, legs) of mode i, for one stretch or less
    integer, intent(in) :: leg_of(:)
    real(dp), intent(in) :: own_scale(:)
    real(dp), intent(in) :: weights(:, :)      ! for the same samples
    integer, intent(in) :: terms(:, :)
    real(dp), intent(in) :: factor(:)
    integer, intent(in) :: pair_of(:)
    real(dp), contiguous, intent(out) :: mix(:, :, :)  ! (stretch, parts, pairs)

    real(dp) :: own(stretch, 2, size(own_legs, 2)), share
    integer :: length, m, t, a

    length = size(own_legs, 1)
    own(:length, 1, :) = real(own_legs, dp)
    own(:length, 2, :) = aimag(own_legs)
    mix = 0.0_dp
    do m = 1, size(factor)
      a = leg_of(terms(3, m))
      !$omp simd private(share)
      do t = 1, length
        share = factor(m) * own_scale(terms(3, m)) * weights(t, terms(4, m))
        mix(t, 1, pair_of(m)) = mix(t, 1, pair_of(m)) + share * own(t, 1, a)
        mix(t, 2, pair_of(m)) = mix(t, 2, pair_of(m)) + share * own(t, 2, a)
      end do
    end do
  end subroutine mix_terms

  !> Whether terms are sorted, and name only channels, legs and vertices that exist.
  pure function terms_are_valid(terms, leg_of, legs, vertices) result(valid)
    integer, intent(in) :: terms(:, :)
    integer, intent(in) :: leg_of(:)
    integer, intent(in) :: legs, vertices  ! how many there are
    logical :: valid

    valid = size(terms, 2) > 0 .and. all(terms >= 1) .and. all(terms(1:3, :) <= size(leg_of)) &
      .and. all(terms(4, :) <= vertices) .and. all(leg_of >= 1 .and. leg_of <= legs) &
      .and. all(terms(1, 2:) >= terms(1, :size(terms, 2) - 1))
  end function terms_are_valid

  !> Numbers the distinct pairs (c, d) among the terms.
  pure subroutine group_terms(terms, pair_of, inner, pairs_until)
    integer, intent(in) :: terms(:, :)
    integer, intent(out) :: pair_of(:)       ! each term's pair
    integer, intent(out) :: inner(:)         ! each pair's d
    integer, intent(out) :: pairs_until(0:)  ! the number of pairs up to each c

    integer :: m, pairs, previous(2)

    pairs = 0
    pairs_until = 0
    inner = 0
    previous = 0
    do m = 1, size(terms, 2)
      if (any(terms(1:2, m) /= previous)) pairs = pairs + 1
      previous = terms(1:2, m)
      pair_of(m) = pairs
      inner(pairs) = terms(2, m)
      pairs_until(terms(1, m):) = pairs
    end do
  end subroutine group_terms

  !> For each c, the sum over its pairs of mix * X_d, in complex arithmetic.
  pure subroutine fold(length, channels, outer, pairs_until, inner, mix, tile, folded)
    integer, intent(in) :: length
    integer, intent(in) :: channels
    integer, intent(in) :: outer
    integer, intent(in) :: pairs_until(0:outer)
    integer, intent(in) :: inner(pairs_until(outer))
    real(dp), intent(in) :: mix(stretch, 2, pairs_until(outer))
    real(dp), intent(in) :: tile(rows, 2, channels, length)
    real(dp), intent(out) :: folded(rows, 2, outer, length)

    real(dp) :: re(rows), im(rows)
    integer :: t, c, p, i

    do t = 1, length
      do c = 1, outer
        !$omp simd
        do i = 1, rows
          re(i) = 0.0_dp
          im(i) = 0.0_dp
        end do
        do p = pairs_until(c - 1) + 1, pairs_until(c)
          !$omp simd
          do i = 1, rows
            re(i) = (re(i) + mix(t, 1, p) * tile(i, 1, inner(p), t)) &
              - mix(t, 2, p) * tile(i, 2, inner(p), t)
            im(i) = (im(i) + mix(t, 1, p) * tile(i, 2, inner(p), t)) &
              + mix(t, 2, p) * tile(i, 1, inner(p), t)
          end do
        end do
        !$omp simd
        do i = 1, rows
          folded(i, 1, c, t) = re(i)
          folded(i, 2, c, t) = im(i)
        end do
      end do
    end do
  end subroutine fold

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
