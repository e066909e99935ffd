package sim

import (
	"github.com/slablab/slablab/sim/internal/schedule"
	"github.com/slablab/slablab/traces"
)

// The seed's streams are apart, so that more or fewer background steps leave
// the delays of replies alone.
const (
	startStream = iota + 1
	timerStream
	replyStream
	machineStream
	spellStream
)

// costModel applies a Profile, in integers.
type costModel struct {
	Profile
	jitter schedule.Distribution
	// machine is nil if every turn takes exactly its cost.
	machine *machine
	// requestNanos is by operation.
	requestNanos    [Ops]int64
	timers, replies schedule.Random
}

func newCostModel(profile *Profile, seed uint64) *costModel {
	m := &costModel{
		Profile: *profile, jitter: tabulate(profile.Jitter), machine: newMachine(profile, seed),
		timers: schedule.NewRandom(seed, timerStream), replies: schedule.NewRandom(seed, replyStream),
	}
	for op := range m.requestNanos {
		if m.requestNanos[op] = profile.WriteNanos; traces.Op(op).IsRead() {
			m.requestNanos[op] = profile.ReadNanos
		}
	}
	return m
}

func tabulate(points []JitterPoint) schedule.Distribution {
	return schedule.NewDistribution(func(quantile float64) int64 { return jitterAt(points, quantile) })
}

func jitterAt(points []JitterPoint, quantile float64) int64 {
	var below JitterPoint
	for _, above := range points {
		if quantile <= above.Quantile {
			// The conversions keep the compiler from fusing operations on some processors.
			share := (float64(quantile) - below.Quantile) / (above.Quantile - below.Quantile)
			return below.Nanos + int64(float64(share*float64(above.Nanos-below.Nanos)))
		}
		below = above
	}
	return below.Nanos
}

// turnNanos is how long a worker takes to give some answers in one turn.
func (m *costModel) turnNanos(answered []*request, wasIdle bool) int64 {
	nanos, valueBytes := m.TurnNanos, int64(0)
	if wasIdle {
		nanos += m.WakeNanos
	}
	for _, r := range answered {
		nanos += m.requestNanos[r.Op]
		valueBytes += int64(r.movedBytes)
	}
	if m.PipelinedReadNanos > 0 {
		for _, r := range answered[min(1, len(answered)):] {
			if r.Op.IsRead() && !r.Continues {
				nanos += m.PipelinedReadNanos
			}
		}
	}
	return nanos + valueBytes*m.BytePicos/1000
}

// steadyNanos is the part of a turn that does not vary, because its variation
// was measured, and drawn, with the wake-up before it.
func (m *costModel) steadyNanos(woken bool) int64 {
	if woken {
		return m.WakeNanos + m.TurnNanos
	}
	return 0
}

// coldNanos is the further delay of a turn that follows a lull.
func (m *costModel) coldNanos(idleNanos int64) int64 {
	var below ColdPoint
	for _, above := range m.Cold {
		if idleNanos > above.IdleNanos {
			below = above
			continue
		}
		if above.Nanos == below.Nanos || idleNanos <= 0 {
			break
		}
		return below.Nanos + (idleNanos-below.IdleNanos)*(above.Nanos-below.Nanos)/(above.IdleNanos-below.IdleNanos)
	}
	return below.Nanos
}

// travelNanos is the time that one request and its reply spend outside the server.
func (m *costModel) travelNanos() int64 {
	return m.NetworkNanos + m.jitter.Draw(&m.replies)
}

// resumeAt is when a background task runs that asked, now, to run at wanted.
func (m *costModel) resumeAt(wantedNanos, nowNanos int64) int64 {
	if wantedNanos <= nowNanos {
		return nowNanos + m.BackgroundStepNanos
	}
	return wantedNanos + m.TimerSlackNanos - m.timers.Below(m.TimerSlackNanos/4)
}
