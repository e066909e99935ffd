package display

import (
	"strings"
	"testing"
	"time"
)

func TestLongWorkLogsTheTimeLeft(t *testing.T) {
	var log strings.Builder
	p, start := NewProgress(&log), time.Unix(1e9, 0)
	for second := range 50 {
		p.log("replaying", float64(second)/120, start.Add(time.Duration(second)*time.Second))
	}
	if want := "replaying: 25%, about 1m30s left\n"; log.String() != want {
		t.Errorf("got %q, want %q", &log, want)
	}
}
