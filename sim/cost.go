package sim

import (
	"github.com/slablab/slablab/sim/internal/schedule"
	"github.com/slablab/slablab/traces"
)

// jitterSteps is the size of each table of delays: small, to stay in the
// processor's cache.
const jitterSteps = 256

// The seed's streams are apart, so that more or fewer background steps leave
// the delays of replies alone.
const (
	startStream = iota + 1
	timerStream
	replyStream
)

// costModel applies a Profile, in integers.
type costModel struct {
	Profile
	// jitterNanos has a delay for each equal share of the replies, and tailNanos
	// divides its last share likewise.
	jitterNanos, tailNanos [jitterSteps]int64
	// requestNanos is by operation.
	requestNanos    [Ops]int64
	timers, replies schedule.Random
}

func newCostModel(profile *Profile, seed uint64) *costModel {
	m := &costModel{
		Profile: *profile,
		timers:  schedule.NewRandom(seed, timerStream), replies: schedule.NewRandom(seed, replyStream),
	}
	for i := range m.jitterNanos {
		middle := 2*i + 1
		m.jitterNanos[i] = jitterAt(profile.Jitter, float64(middle)/(2*jitterSteps))
		m.tailNanos[i] = jitterAt(profile.Jitter, float64(2*jitterSteps*(jitterSteps-1)+middle)/(2*jitterSteps*jitterSteps))
	}
	for op := range m.requestNanos {
		if m.requestNanos[op] = profile.WriteNanos; traces.Op(op).IsRead() {
			m.requestNanos[op] = profile.ReadNanos
		}
	}
	return m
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
	return nanos + valueBytes*m.BytePicos/1000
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
	random := m.replies.Uint64()
	if step := random % jitterSteps; step < jitterSteps-1 {
		return m.NetworkNanos + m.jitterNanos[step]
	}
	return m.NetworkNanos + m.tailNanos[random/jitterSteps%jitterSteps]
}

// resumeAt is when a background task runs that asked, now, to run at wanted.
func (m *costModel) resumeAt(wantedNanos, nowNanos int64) int64 {
	if wantedNanos <= nowNanos {
		return nowNanos + m.BackgroundStepNanos
	}
	return wantedNanos + m.TimerSlackNanos - m.timers.Below(m.TimerSlackNanos/4)
}
