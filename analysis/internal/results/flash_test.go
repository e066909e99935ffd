package results

import (
	"testing"
	"time"

	"github.com/slablab/slablab/server"
	"github.com/slablab/slablab/sim"
)

func TestWearIsAsDefined(t *testing.T) {
	tally := sim.Tally{Flash: sim.FlashTally{BytesWritten: 300 * MiB, BytesRescued: 100 * MiB, Reads: 25}}
	stats := server.Stats{Flash: server.FlashStats{LimitBytes: 600 * MiB}}
	run := Summary{GetHits: 60, GetMisses: 40, Flash: FlashOf(&tally, &stats, 6*time.Hour)}
	want := FlashUse{LimitBytes: 600 * MiB, ReadShare: 0.25, BytesPerDay: 1200 * MiB, WriteAmplification: 1.5, DriveWritesPerDay: 2}
	if got := run.FlashUse(); *got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
	if none := (Summary{Flash: FlashOf(&sim.Tally{}, &server.Stats{}, 0)}); none.Flash != (Flash{}) || none.FlashUse() != nil {
		t.Errorf("without flash: got %+v", none.Flash)
	}
}
