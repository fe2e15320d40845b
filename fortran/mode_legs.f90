!> The legs k^2 zeta(end) conj(zeta) and k^2 zeta(end) conj(zeta'), times the window W(k |tau_s|).
!>
!> The imaginary part of a leg is a commutator. It dies away outside the horizon while the couplings
!> grow, so it must keep its own digits: it is stepped backwards from the end, where it is known.
!> Carried back to the vacuum it gives zeta(end), and from there the real part is stepped forwards.
module primodal_mode_legs
  use primodal_base, only: dp, status_bad_argument, status_ok
  use primodal_mode_stepper, only: horizon, lanes, sound_time, steps_are_valid
  use primodal_quadrature, only: window_weights
  use primodal_runge_kutta, only: stages
  use primodal_step_matrices, only: free_matrices, switched_matrices, w_w, w_zeta, zeta_w, zeta_zeta
  implicit none
  private
  public :: mode_legs

  integer, parameter :: stretch = 128  ! steps whose matrices stay in cache
  real(dp), parameter :: identity(lanes, 4) = spread([1.0_dp, 0.0_dp, 0.0_dp, 1.0_dp], 1, lanes)

contains

  !> The arguments that step_modes also has are as there. A mode starts in its vacuum, with
  !> zeta = sqrt(vacuum / k) and w = -i zeta.
  subroutine mode_legs(k, first_step, vacuum, h, background, polynomials, switch_edges, switch, &
                       sample_step, window_edges, window, threads, legs, variance, status)
    real(dp), intent(in) :: k(:)
    integer, intent(in) :: first_step(:)
    real(dp), intent(in) :: vacuum(:)                         ! (modes), when each starts
    real(dp), intent(in) :: h(:)
    real(dp), contiguous, intent(in) :: background(:, :, :)
    real(dp), contiguous, intent(in) :: polynomials(:, :, :)  ! from step_polynomials
    real(dp), contiguous, intent(in) :: switch_edges(:)
    real(dp), contiguous, intent(in) :: switch(:, :, :)
    integer, intent(in) :: sample_step(:)
    real(dp), contiguous, intent(in) :: window_edges(:)
    real(dp), contiguous, intent(in) :: window(:, :, :)
    integer, intent(in) :: threads
    complex(dp), intent(out) :: legs(:, :, :)                 ! (samples, modes, 2)
    real(dp), intent(out) :: variance(:)                      ! (modes): |zeta(end)|^2
    integer, intent(out) :: status

    real(dp), allocatable :: clocks(:, :), transfers(:, :, :), bare(:, :, :), weight(:, :)
    real(dp) :: gain(lanes), scale
    integer :: chosen(lanes), samples, low, first, mode, t, i

    status = status_bad_argument
    if (.not. steps_are_valid(first_step, size(h), sample_step)) return
    status = status_ok
    samples = size(sample_step)
    clocks = background(stages, sample_step, :)  ! a step's last stage lies at its end

    !$omp parallel num_threads(threads) &
    !$omp private(transfers, bare, weight, gain, scale, chosen, first, mode, t, i)
    allocate (transfers(lanes, 4, samples), bare(lanes, 4, samples), weight(samples, 1))
    !$omp do schedule(dynamic)
    do low = 0, size(k) - 1, lanes
      chosen = min(low + [(i, i = 1, lanes)], size(k))
      first = count(sample_step < minval(first_step(chosen))) + 1
      call transfer_matrices(k(chosen), first_step(chosen), h, background, polynomials, &
                             switch_edges, switch, sample_step(first:), transfers(:, :, first:))
      call sweep(transfers(:, :, first:), bare(:, :, first:), gain)
      do i = 1, min(lanes, size(k) - low)
        mode = low + i
        variance(mode) = vacuum(mode) / k(mode) * gain(i)
        call window_weights(k(mode), clocks(:, sound_time), window_edges, window, weight)
        legs(:first - 1, mode, :) = (0.0_dp, 0.0_dp)
        do t = first, samples
          scale = k(mode) * vacuum(mode) * weight(t, 1)
          legs(t, mode, 1) = cmplx(scale * bare(i, 1, t), scale * bare(i, 2, t), dp)
          scale = scale * k(mode) * clocks(t, horizon)
          legs(t, mode, 2) = cmplx(scale * bare(i, 3, t), scale * bare(i, 4, t), dp)
        end do
      end do
    end do
    !$omp end do
    deallocate (transfers, bare, weight)
    !$omp end parallel
  end subroutine mode_legs

  !> The matrices that lead to each sample from the one before. A mode waits until it starts.
  pure subroutine transfer_matrices(k, first_step, h, background, polynomials, switch_edges, &
                                    switch, sample_step, transfers)
    real(dp), intent(in) :: k(lanes)
    integer, intent(in) :: first_step(lanes)
    real(dp), intent(in) :: h(:)
    real(dp), contiguous, intent(in) :: background(:, :, :)
    real(dp), contiguous, intent(in) :: polynomials(:, :, :)
    real(dp), contiguous, intent(in) :: switch_edges(:)
    real(dp), contiguous, intent(in) :: switch(:, :, :)
    integer, intent(in) :: sample_step(:)
    real(dp), intent(out) :: transfers(lanes, 4, size(sample_step))

    real(dp) :: matrices(lanes, 4, 0:stretch - 1), total(lanes, 4)
    integer :: first_free(lanes), low, high, from, to, sample, n, i

    do i = 1, lanes
      do n = first_step(i), size(h)
        if (k(i) * background(1, n, sound_time) <= switch_edges(1)) exit
      end do
      first_free(i) = n
    end do

    total = identity
    sample = 1
    do low = minval(first_step), size(h), stretch
      high = min(low + stretch - 1, size(h))
      call free_matrices(k, h(low:high), background(1, low:high, horizon), &
                         polynomials(:, :, low:high), matrices)
      do i = 1, lanes
        do n = low, min(high, first_step(i) - 1)
          matrices(i, :, n - low) = identity(i, :)
        end do
        from = max(low, first_step(i))
        to = min(high, first_free(i) - 1)
        if (from <= to) then
          call switched_matrices(k(i), from, h, background, switch_edges, switch, &
                                 matrices(i, :, from - low:to - low))
        end if
      end do
      do n = low, high
        call multiply(matrices(:, :, n - low), total)
        if (n == sample_step(sample)) then
          transfers(:, :, sample) = total
          total = identity
          sample = sample + 1
        end if
      end do
    end do
  end subroutine transfer_matrices

  !> total = matrix * total
  pure subroutine multiply(matrix, total)
    real(dp), intent(in) :: matrix(lanes, 4)
    real(dp), intent(inout) :: total(lanes, 4)

    real(dp) :: zeta, w
    integer :: column, i

    do column = 0, 1
      !$omp simd private(zeta, w)
      do i = 1, lanes
        zeta = total(i, zeta_zeta + column)
        w = total(i, w_zeta + column)
        total(i, zeta_zeta + column) = matrix(i, zeta_zeta) * zeta + matrix(i, zeta_w) * w
        total(i, w_zeta + column) = matrix(i, w_zeta) * zeta + matrix(i, w_w) * w
      end do
    end do
  end subroutine multiply

  !> For modes that start from (zeta, w) = (1, -i): zeta(end) conj(zeta) and zeta(end) conj(w) at
  !> each sample, as real and imaginary parts, and the gain |zeta(end)|^2.
  pure subroutine sweep(transfers, bare, gain)
    real(dp), contiguous, intent(in) :: transfers(:, :, :)
    real(dp), contiguous, intent(out) :: bare(:, :, :)
    real(dp), intent(out) :: gain(lanes)

    real(dp) :: zeta(lanes), w(lanes), wronskian(lanes), before
    integer :: t, i

    ! Backwards, these are the response of zeta(end) to zeta and w at each sample.
    zeta = 1.0_dp
    w = 0.0_dp
    do t = size(transfers, 3), 1, -1
      !$omp simd private(before)
      do i = 1, lanes
        bare(i, 2, t) = -w(i)
        bare(i, 4, t) = zeta(i)
        before = zeta(i)
        zeta(i) = before * transfers(i, zeta_zeta, t) + w(i) * transfers(i, w_zeta, t)
        w(i) = before * transfers(i, zeta_w, t) + w(i) * transfers(i, w_w, t)
      end do
    end do
    gain = zeta**2 + w**2

    wronskian = 1.0_dp
    do t = 1, size(transfers, 3)
      !$omp simd private(before)
      do i = 1, lanes
        before = zeta(i)
        zeta(i) = transfers(i, zeta_zeta, t) * before + transfers(i, zeta_w, t) * w(i)
        w(i) = transfers(i, w_zeta, t) * before + transfers(i, w_w, t) * w(i)
        wronskian(i) = wronskian(i) * (transfers(i, zeta_zeta, t) * transfers(i, w_w, t) &
                                       - transfers(i, zeta_w, t) * transfers(i, w_zeta, t))
        bare(i, 1, t) = zeta(i)
        bare(i, 2, t) = wronskian(i) * bare(i, 2, t)
        bare(i, 3, t) = w(i)
        bare(i, 4, t) = wronskian(i) * bare(i, 4, t)
      end do
    end do
  end subroutine sweep
end module primodal_mode_legs
