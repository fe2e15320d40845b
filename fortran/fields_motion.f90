!> The motion of n fields with a metric G, and of an orthonormal frame E that is
!> parallel-transported along their path. With w the frame components of dphi/dt, and a prime for
!> d/dN,
!>
!>   H^2 = (w.w / 2 + V) / 3,   phi' = E w / H,   w' = -3 w - E^T grad(V) / H,   G E' = -C E,
!>
!> where C_IJ = Gamma_IJK phi'^K. The state is (phi, w, E), or just (phi, w) if G is the identity.
!> It ends with any angles of the formulas, which are integrated so that they are continuous.
module primodal_fields_motion
  use primodal_base, only: dp
  use primodal_formula_machine, only: machine, run_program
  use primodal_motion, only: bad_metric, excess, gauges, last_terms, motion, negative_energy, &
    not_finite, panel, panel_points, still_going
  implicit none
  private
  public :: fields_motion_for

  ! Errors are relative to the least speed in a panel, but near a stop to this share of the most.
  real(dp), parameter :: least_speed_share = 0.01_dp
  ! A frame this far from unit length has crossed a singularity. Rough steps drift far less.
  real(dp), parameter :: broken_frame = 0.1_dp

  !> The program takes (phi, E w, angles), and gives V, the feature rate, grad V, G, C for dphi/dt
  !> by rows, and d/dt of the angles.
  type, extends(motion), public :: fields_motion
    type(machine) :: formulas
    integer :: angles
    real(dp), allocatable :: inputs(:), values(:), factor(:, :)
    real(dp), allocatable :: unit(:)  ! the length of a unit step in each coordinate
    real(dp) :: energy
    logical :: positive
  contains
    procedure :: slope_at, inspect
    procedure, nopass :: error, turns
  end type fields_motion

contains

  pure subroutine fields_motion_for(n, curved, angles, model)
    integer, intent(in) :: n, angles
    logical, intent(in) :: curved
    class(fields_motion), intent(inout) :: model

    model%fields = n
    model%curved = curved
    model%positive = .true.
    model%angles = angles
    allocate (model%inputs(2 * n + angles))
    allocate (model%values(2 + n + merge(2 * n**2, 0, curved) + angles))
    allocate (model%factor(n, n))
    allocate (model%unit(n), source=1.0_dp)
  end subroutine fields_motion_for

  pure subroutine slope_at(self, state, slope)
    class(fields_motion), intent(inout) :: self
    real(dp), contiguous, intent(in) :: state(:)
    real(dp), contiguous, intent(out) :: slope(:)

    real(dp) :: hubble
    integer :: n, a, last

    n = self%fields
    last = size(state) - self%angles  ! the end of the frame
    self%inputs(:2 * n) = state(:2 * n)
    self%inputs(2 * n + 1:) = state(last + 1:)
    if (self%curved) then
      do a = 1, n
        self%inputs(n + a) = dot_product(state(2 * n + a:last:n), state(n + 1:2 * n))
      end do
    end if
    call run_program(self%formulas, self%inputs, self%values)
    self%energy = sum(state(n + 1:2 * n)**2) / 2 + self%values(1)
    hubble = sqrt(self%energy / 3)
    slope(:n) = self%inputs(n + 1:2 * n) / hubble
    slope(last + 1:) = self%values(size(self%values) - self%angles + 1:) / hubble
    if (self%curved) then
      call in_frame(n, state(2 * n + 1:), self%values(3:), self%values(3 + n:), &
                    self%values(3 + n + n**2:), self%factor, slope(n + 1:), slope(2 * n + 1:), &
                    self%positive)
      slope(2 * n + 1:last) = slope(2 * n + 1:last) / hubble
    else
      slope(n + 1:2 * n) = self%values(3:2 + n)
    end if
    slope(n + 1:2 * n) = -3 * state(n + 1:2 * n) - slope(n + 1:2 * n) / hubble
  end subroutine slope_at

  !> The gradient's frame components, and dE/dt. Cholesky's method solves for that: to use E E^T for
  !> the inverse of G would let errors in E grow exponentially.
  pure subroutine in_frame(n, frame, gradient, metric, connection, factor, force, turn, positive)
    integer, intent(in) :: n
    real(dp), intent(in) :: frame(n, n), gradient(n), metric(n, n), connection(n, n)
    real(dp), intent(inout) :: factor(n, n)  ! G = U^T D U, with 1 / D on the diagonal
    real(dp), intent(out) :: force(n), turn(n, n)
    logical, intent(out) :: positive

    real(dp) :: pivot
    integer :: i, j, a

    positive = .true.
    do j = 1, n
      pivot = metric(j, j)
      do i = 1, j - 1
        ! The lower triangle keeps D U.
        factor(j, i) = metric(i, j) - dot_product(factor(:i - 1, i), factor(j, :i - 1))
        factor(i, j) = factor(j, i) * factor(i, i)
        pivot = pivot - factor(i, j) * factor(j, i)
      end do
      if (pivot <= 0) positive = .false.
      factor(j, j) = 1 / pivot
    end do
    do a = 1, n
      force(a) = dot_product(frame(:, a), gradient)
      do i = 1, n
        turn(i, a) = -dot_product(connection(:, i), frame(:, a)) &
          - dot_product(factor(:i - 1, i), turn(:i - 1, a))
      end do
      do i = n, 1, -1
        turn(i, a) = turn(i, a) * factor(i, i) - dot_product(factor(i, i + 1:), turn(i + 1:, a))
      end do
    end do
  end subroutine in_frame

  pure subroutine inspect(self, state, slope, gauge, fault)
    class(fields_motion), intent(inout) :: self
    real(dp), contiguous, intent(in) :: state(:)
    real(dp), contiguous, intent(out) :: slope(:)
    type(gauges), intent(out) :: gauge
    integer, intent(out) :: fault

    integer :: n

    n = self%fields
    call self%slope_at(state, slope)
    gauge = gauges(self%energy, 1.5_dp * sum(state(n + 1:2 * n)**2) / self%energy, 1.0_dp, &
                   self%values(2) / sqrt(self%energy / 3))
    fault = still_going
    if (.not. all(abs(slope) <= huge(1.0_dp))) fault = not_finite
    if (self%energy <= 0) fault = negative_energy
    if (self%curved) then
      if (.not. self%positive) fault = bad_metric
      if (frame_error(n, state(2 * n + 1:), self%values(3 + n:)) > broken_frame) fault = bad_metric
    end if
  end subroutine inspect

  !> How far the frame's vectors are from unit length.
  pure function frame_error(n, frame, metric) result(worst)
    integer, intent(in) :: n
    real(dp), intent(in) :: frame(n, n), metric(n, n)
    real(dp) :: worst

    real(dp) :: length
    integer :: a, j

    worst = 0.0_dp
    do a = 1, n
      length = 0.0_dp
      do j = 1, n
        length = length + dot_product(frame(:, a), metric(:, j)) * frame(j, a)
      end do
      worst = max(worst, abs(length - 1))
    end do
  end function frame_error

  !> Coordinates may grow exponentially, so each one's error is measured in the frame's units.
  pure function error(trial)
    type(panel), intent(in) :: trial
    real(dp) :: error

    real(dp) :: speeds(panel_points), speed, hubble, unit, moves(4), pushes(4), twists(4)
    integer :: n, i, a

    n = trial%fields
    speeds = norm2(trial%state(n + 1:2 * n, :), 1)
    speed = max(minval(speeds), least_speed_share * maxval(speeds), tiny(1.0_dp))
    hubble = sqrt(trial%gauge(1)%energy / 3)
    moves = 0.0_dp
    pushes = 0.0_dp
    twists = 0.0_dp
    unit = 1.0_dp
    do i = 1, n
      if (trial%curved) then
        unit = min(norm2(trial%state(2 * n + i:n * (2 + n):n, 1)), &
                   norm2(trial%state(2 * n + i:n * (2 + n):n, panel_points)))
        do a = 1, n
          twists = twists + last_terms(trial%slope((1 + a) * n + i, :)) / unit
        end do
      end if
      moves = moves + last_terms(trial%slope(i, :)) / unit
      pushes = pushes + last_terms(trial%slope(n + i, :))
    end do
    error = excess(moves * hubble / speed) + excess(pushes / speed) + excess(twists)
  end function error

  !> One of several fields may swing for long while another inflates, so only a lone field's count.
  pure function turns(trial)
    type(panel), intent(in) :: trial
    logical :: turns

    turns = trial%fields == 1 .and. trial%state(2, 1) * trial%state(2, panel_points) < 0
  end function turns
end module primodal_fields_motion
