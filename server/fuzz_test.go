package server_test

import (
	"math/rand/v2"
	"testing"
	"time"
)

// fuzzProtocol feeds a server any bytes. It must come to rest, go on serving
// others, and leave every chunk and reference accounted for.
func fuzzProtocol(f *testing.F, flags string, datagram bool, seeds ...string) {
	for i, seed := range seeds {
		if len(seed) < 2000 {
			f.Add([]byte(seed), uint8(i))
		}
	}
	f.Fuzz(func(t *testing.T, input []byte, choices uint8) {
		// Large chunks make a fresh page cheap to touch, and quick to fill.
		r := newRig(t, "-m 4 -t 1 -f 3 -n 60000 -o hashpower=12 "+flags+[]string{"", " --emulate 1.6.45"}[choices&1])
		p := r.Dial()
		if datagram {
			p = r.DialUDP()
		} else {
			p.MaxRead = int(choices >> 1)
		}
		r.ask(p, string(input))
		p.HangUp()
		if !datagram {
			if r.advance(2 * time.Millisecond); !p.Closed {
				t.Error("the connection outlives its client")
			}
		}
		if r.ask(r.Dial(), "version\r\n"+binaryRequest(0x0b, 0, 0, nil, "", "")) == "" && flags != "-S" {
			t.Error("the server no longer answers")
		}
	})
}

func batches(prefix string, useBinary bool) (seeds []string) {
	g := requests{Rand: rand.New(rand.NewPCG(1, 1))}
	for range 60 {
		g.later = !g.later
		seeds = append(seeds, prefix+g.batch(useBinary)+g.batch(useBinary))
	}
	return seeds
}

func FuzzText(f *testing.F) {
	fuzzProtocol(f, "", false, append(batches("", false),
		"watch fetchers\r\n", "set a 0 0 1\r\nx\r\nlru_crawler metadump all\r\n", "stats detail on\r\nget a:b\r\nstats detail dump\r\n")...)
}

func FuzzBinary(f *testing.F) { fuzzProtocol(f, "", false, batches("", true)...) }

func FuzzUDP(f *testing.F) {
	const frame = "\x00\x01\x00\x00\x00\x01\x00\x00"
	fuzzProtocol(f, "", true, append(batches(frame, false), batches(frame, true)...)...)
}

func FuzzTextAuthentication(f *testing.F) {
	fuzzProtocol(f, "-Y credentials", false, "set a 0 0 11\r\nuser secret\r\nget a\r\n", "set a 0 0 3\r\na b\r\n", "get a\r\n")
}

func FuzzSASL(f *testing.F) {
	fuzzProtocol(f, "-S", false, batches(binaryRequest(0x21, 0, 0, nil, "PLAIN", "\x00user\x00secret"), true)...)
}
