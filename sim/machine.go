package sim

import (
	"math/bits"

	"github.com/slablab/slablab/sim/internal/schedule"
)

// longestWakeNanos is as long as waking takes if the processor is free. The rest
// of a longer wake-up is reported as a pause.
const longestWakeNanos = 100_000

// machine draws what a profile says of the machine: its wake-ups, the spread of
// its turns, and its pauses.
type machine struct {
	random schedule.Random
	wakes  []wakeTable
	// spread is in thousandths of a turn's cost.
	spread          schedule.Distribution
	pauseEveryNanos int64
	pauses          schedule.Distribution
}

type wakeTable struct {
	idleNanos int64
	delays    schedule.Distribution
}

// newMachine returns nil for a profile that says nothing of these.
func newMachine(p *Profile, seed uint64) *machine {
	if len(p.Wakes) == 0 && len(p.Spread) == 0 && p.Pauses == nil {
		return nil
	}
	m := &machine{random: schedule.NewRandom(seed, machineStream)}
	for _, wake := range p.Wakes {
		m.wakes = append(m.wakes, wakeTable{wake.IdleNanos, tabulate(wake.Delay)})
	}
	spread := p.spreadPoints()
	if len(spread) == 0 {
		spread = []JitterPoint{{Nanos: 1000}}
	}
	m.spread = tabulate(spread)
	if p.Pauses != nil {
		m.pauseEveryNanos, m.pauses = p.Pauses.EveryNanos, tabulate(p.Pauses.Length)
	}
	return m
}

// wake keeps an idle worker busy with waking up.
func (m *machine) wake(k *worker, nowNanos int64) {
	if len(m.wakes) == 0 {
		return
	}
	i := 0
	for i+1 < len(m.wakes) && nowNanos-k.busyUntilNanos >= m.wakes[i+1].idleNanos {
		i++
	}
	nanos := m.wakes[i].delays.Draw(&m.random)
	k.busyUntilNanos, k.woken = nowNanos+min(nanos, longestWakeNanos), true
	if nanos > longestWakeNanos {
		k.pause(nanos - longestWakeNanos)
	}
}

// disturb varies some work of the turn that a worker has begun, and returns the
// length of the pauses that fall in it.
func (m *machine) disturb(k *worker, workNanos int64) (pauseNanos int64) {
	varied := workNanos * m.spread.Draw(&m.random) / 1000
	k.busyUntilNanos, k.woken = k.busyUntilNanos+varied-workNanos, false
	if m.pauseEveryNanos == 0 {
		return 0
	}
	if k.workLeftNanos == 0 {
		k.workLeftNanos = m.workBetweenPauses()
	}
	for k.workLeftNanos -= varied; k.workLeftNanos <= 0; k.workLeftNanos += m.workBetweenPauses() {
		pauseNanos += m.pauses.Draw(&m.random)
	}
	if pauseNanos > 0 {
		k.pause(pauseNanos)
	}
	return pauseNanos
}

// workBetweenPauses is close to exponential, without floating point: a geometric
// number of halvings and a uniform part of one, which come to 1.5 on average.
func (m *machine) workBetweenPauses() int64 {
	halving := m.pauseEveryNanos * 2 / 3
	return 1 + int64(bits.TrailingZeros64(m.random.Uint64()))*halving + m.random.Below(halving)
}
