package server_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/slablab/slablab/server/internal/testrig"
)

const metadump = "lru_crawler metadump hash\r\n"

// slowDump stores 2,000 items, and starts a dump whose client takes 10 bytes at a
// time. Every other item has the TTL, so that only a crawl finds those.
func slowDump(r rig, ttlSeconds int) *testrig.Pipe {
	var sets strings.Builder
	for i := range 2000 {
		fmt.Fprintf(&sets, "set key%d 0 %d 1 noreply\r\nv\r\n", i, i%2*ttlSeconds)
	}
	p := r.Dial()
	r.expect(p, sets.String(), "")
	p.Window = 10
	p.Send([]byte(metadump))
	r.advance(0)
	return p
}

func TestAStalledDumpIsClosed(t *testing.T) {
	r := newRig(t, "")
	stalled, other := slowDump(r, 0), r.Dial()
	r.advance(59 * time.Second)
	r.expect(other, metadump, "BUSY currently processing crawler request\r\n")
	if r.advance(4 * time.Second); !stalled.Closed || other.Closed {
		t.Fatalf("closed: the stalled client %t, the idle one %t", stalled.Closed, other.Closed)
	}
	if got := strings.Count(r.ask(other, metadump), "key="); got != 2000 {
		t.Errorf("the next dump has %d items", got)
	}
}

func TestASlowDumpIsNotClosed(t *testing.T) {
	r := newRig(t, "")
	slow := slowDump(r, 0)
	var dump string
	for range 5 {
		r.advance(50 * time.Second)
		dump += string(slow.Take())
	}
	slow.Window = 0
	dump += r.ask(slow, "")
	if r.advance(2 * time.Minute); slow.Closed || strings.Count(dump, "key=") != 2000 || !strings.HasSuffix(dump, "END\r\n") {
		t.Errorf("closed %t, with %d items", slow.Closed, strings.Count(dump, "key="))
	}
}

func TestAClientThatIsSlowToReadValuesIsNotClosed(t *testing.T) {
	r := newRig(t, "")
	slowDump(r, 0)
	reader := r.Dial()
	r.expect(reader, setRequest("k", 1000), "STORED\r\n")
	reader.Window = 1000
	reader.Send([]byte("get" + strings.Repeat(" k", 5000) + "\r\n"))
	if r.advance(2 * time.Minute); reader.Closed {
		t.Error("it was taken for a dump")
	}
}

func TestRetriesBehindAStalledDumpDoNotHoldUpExpiry(t *testing.T) {
	r := newRig(t, "")
	slow, monitor := slowDump(r, 30), r.Dial()
	for range 20 {
		r.advance(30 * time.Second)
		slow.Take()
		r.expect(monitor, metadump, "BUSY currently processing crawler request\r\n")
	}
	r.expectStat("crawler_reclaimed", "1000")
}
