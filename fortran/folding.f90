!> The sums over terms in the integrand of time_integrals.f90, whose notation this follows.
module primodal_folding
  use primodal_base, only: dp
  use primodal_tile_product, only: rows
  implicit none
  private
  public :: fold, group_terms, mix_terms, terms_are_valid

  integer, parameter, public :: stretch = 64  ! samples that stay in cache; an even number

contains

  !> For each pair (c, d), the sum over its terms of all that does not depend on j or l.
  pure subroutine mix_terms(own_legs, leg_of, own_scale, weights, terms, factor, pair_of, mix)
    complex(dp), intent(in) :: own_legs(:, :)  ! (samples, legs) of mode i, for one stretch or less
    integer, intent(in) :: leg_of(:)
    real(dp), intent(in) :: own_scale(:)
    real(dp), intent(in) :: weights(:, :)      ! for the same samples
    integer, intent(in) :: terms(:, :)
    real(dp), intent(in) :: factor(:)
    integer, intent(in) :: pair_of(:)
    real(dp), contiguous, intent(out) :: mix(:, :, :)  ! (samples or more, parts, pairs)

    real(dp) :: own(size(mix, 1), 2, size(own_legs, 2)), share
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
  pure subroutine fold(first, last, channels, outer, pairs_until, inner, mix, tile, folded)
    integer, intent(in) :: first, last  ! the samples that are wanted
    integer, intent(in) :: channels
    integer, intent(in) :: outer
    integer, intent(in) :: pairs_until(0:outer)
    integer, intent(in) :: inner(pairs_until(outer))
    real(dp), intent(in) :: mix(stretch, 2, pairs_until(outer))
    real(dp), intent(in) :: tile(rows, 2, channels, stretch)
    real(dp), intent(out) :: folded(rows, 2, outer, stretch)

    real(dp) :: sums(rows, 2, 0:1), re, im
    integer :: t, c, p, n, i

    ! Two samples at a time give the processor enough independent sums.
    do t = first - mod(first - 1, 2), last, 2
      do c = 1, outer
        do n = 0, 1
          !$omp simd
          do i = 1, rows
            sums(i, 1, n) = 0.0_dp
            sums(i, 2, n) = 0.0_dp
          end do
        end do
        do p = pairs_until(c - 1) + 1, pairs_until(c)
          do n = 0, 1
            !$omp simd private(re, im)
            do i = 1, rows
              re = tile(i, 1, inner(p), t + n)
              im = tile(i, 2, inner(p), t + n)
              sums(i, 1, n) = (sums(i, 1, n) + mix(t + n, 1, p) * re) - mix(t + n, 2, p) * im
              sums(i, 2, n) = (sums(i, 2, n) + mix(t + n, 1, p) * im) + mix(t + n, 2, p) * re
            end do
          end do
        end do
        do n = 0, 1
          !$omp simd
          do i = 1, rows
            folded(i, 1, c, t + n) = sums(i, 1, n)
            folded(i, 2, c, t + n) = sums(i, 2, n)
          end do
        end do
      end do
    end do
  end subroutine fold
end module primodal_folding
