!> The integrals T(l, j, i) of time_integrals.f90 at chosen triples alone, for scattered triangles.
module primodal_chosen_triples
  use primodal_base, only: dp, status_bad_argument, status_ok
  use primodal_folding, only: group_terms, mix_terms, terms_are_valid
  implicit none
  private
  public :: chosen_integrals

  integer, parameter :: batch = 64  ! triples that share the work on their mode i, if it is one
  integer, parameter :: stretch = 32  ! samples whose sums fit in the vector registers

contains

  subroutine chosen_integrals(legs, leg_of, scale, weights, terms, factor, first, triples, &
                              threads, values, status)
    complex(dp), contiguous, intent(in) :: legs(:, :, :)  ! these seven are as for triple_integrals
    integer, intent(in) :: leg_of(:)
    real(dp), intent(in) :: scale(:, :)
    real(dp), contiguous, intent(in) :: weights(:, :)
    integer, intent(in) :: terms(:, :)
    real(dp), intent(in) :: factor(:)
    integer, intent(in) :: first(:)
    integer, intent(in) :: triples(:, :)                  ! ([i, j, l], triples), best sorted by i
    integer, intent(in) :: threads
    real(dp), intent(out) :: values(:)                    ! (triples)
    integer, intent(out) :: status

    integer :: low, high

    status = status_bad_argument
    if (.not. terms_are_valid(terms, leg_of, size(legs, 3), size(weights, 2))) return
    if (any(first < 1) .or. any(triples < 1 .or. triples > size(legs, 2))) return
    status = status_ok

    !$omp parallel do num_threads(threads) schedule(dynamic) private(high)
    do low = 1, size(values), batch
      high = min(low + batch - 1, size(values))
      call integrate_batch(legs, leg_of, scale, weights, terms, factor, first, &
                           triples(:, low:high), values(low:high))
    end do
    !$omp end parallel do
  end subroutine chosen_integrals

  pure subroutine integrate_batch(legs, leg_of, scale, weights, terms, factor, first, triples, &
                                  values)
    complex(dp), contiguous, intent(in) :: legs(:, :, :)
    integer, intent(in) :: leg_of(:)
    real(dp), intent(in) :: scale(:, :)
    real(dp), contiguous, intent(in) :: weights(:, :)
    integer, intent(in) :: terms(:, :)
    real(dp), intent(in) :: factor(:)
    integer, intent(in) :: first(:)
    integer, intent(in) :: triples(:, :)
    real(dp), intent(out) :: values(:)

    real(dp), allocatable :: mix(:, :, :)
    real(dp) :: leg(stretch, 2, size(legs, 3)), partner(stretch, 2, size(leg_of)), total(stretch)
    integer :: pair_of(size(factor)), inner(size(factor)), pairs_until(0:maxval(terms(1, :)))
    integer :: start, last, mixed, held, n, i, j, l, c, d, p

    call group_terms(terms, pair_of, inner, pairs_until)
    allocate (mix(stretch, 2, maxval(pair_of)))
    values = 0.0_dp
    leg = 0.0_dp
    do start = minval(first(triples(1, :))), size(legs, 1), stretch
      last = min(start + stretch - 1, size(legs, 1))
      mixed = 0
      held = 0
      do n = 1, size(values)
        i = triples(1, n)
        j = triples(2, n)
        l = triples(3, n)
        if (last < first(i)) cycle
        if (i /= mixed) then
          call mix_terms(legs(start:last, i, :), leg_of, scale(i, :), weights(start:last, :), &
                         terms, factor, pair_of, mix)
          mixed = i
          held = 0
        end if
        ! A run of triples with the same i and j shares what multiplies each column of the mode l.
        if (j /= held) then
          held = j
          partner = 0.0_dp
          do c = 1, size(legs, 3)
            call split(last - start + 1, legs(start:last, j, c), leg(:, :, c))
          end do
          do c = 1, ubound(pairs_until, 1)
            do p = pairs_until(c - 1) + 1, pairs_until(c)
              d = inner(p)
              call add_product(scale(j, d), mix(:, :, p), leg(:, :, leg_of(d)), partner(:, :, c))
              call add_product(scale(j, c), mix(:, :, p), leg(:, :, leg_of(c)), partner(:, :, d))
            end do
          end do
        end if
        do c = 1, size(legs, 3)
          call split(last - start + 1, legs(start:last, l, c), leg(:, :, c))
        end do
        total = 0.0_dp
        do c = 1, size(leg_of)
          total = total + scale(l, c) * (partner(:, 1, c) * leg(:, 2, leg_of(c)) &
                                         + partner(:, 2, c) * leg(:, 1, leg_of(c)))
        end do
        values(n) = values(n) + sum(total)
      end do
    end do
  end subroutine integrate_batch

  pure subroutine split(length, values, parts)
    integer, intent(in) :: length
    complex(dp), intent(in) :: values(length)
    real(dp), intent(inout) :: parts(stretch, 2)

    integer :: t

    !$omp simd
    do t = 1, length
      parts(t, 1) = values(t)%re
      parts(t, 2) = values(t)%im
    end do
  end subroutine split

  !> total = total + share * a * b, for complex numbers held as their two parts.
  pure subroutine add_product(share, a, b, total)
    real(dp), intent(in) :: share
    real(dp), intent(in) :: a(stretch, 2), b(stretch, 2)
    real(dp), intent(inout) :: total(stretch, 2)

    integer :: t

    !$omp simd
    do t = 1, stretch
      total(t, 1) = total(t, 1) + share * (a(t, 1) * b(t, 1) - a(t, 2) * b(t, 2))
      total(t, 2) = total(t, 2) + share * (a(t, 1) * b(t, 2) + a(t, 2) * b(t, 1))
    end do
  end subroutine add_product
end module primodal_chosen_triples
