//go:build linux || darwin

package live

import (
	"testing"
	"time"
)

func TestAStintGivesWayButIsNotStarved(t *testing.T) {
	const steps = 10_000
	for _, c := range []struct {
		name       string
		step, wait time.Duration // of the task, and for the CPU after an offer
		wantOffers int
	}{
		{"an idle CPU", 40 * time.Microsecond, 0, steps},
		{"a worker's short turns", 40 * time.Microsecond, 200 * time.Microsecond, steps},
		{"steps under the quantum", quantum / 4, 0, steps / 4},
		{"a CPU that is never idle", 40 * time.Microsecond, 3600 * time.Microsecond, steps / 10},
	} {
		var current stint
		var now time.Duration
		offers := 0
		for range steps {
			now += c.step
			current.giveWay(func() int64 { return int64(now) }, func() { offers, now = offers+1, now+c.wait })
		}
		if offers < c.wantOffers || offers > c.wantOffers+1 {
			t.Errorf("%s: %d offers in %d steps, want %d", c.name, offers, steps, c.wantOffers)
		}
	}
}
