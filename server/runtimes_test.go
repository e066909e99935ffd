//go:build linux || darwin

package server_test

import (
	"strings"
	"testing"

	"github.com/slablab/slablab/server/live"
)

func TestRepliesAreTheSameLiveAndVirtual(t *testing.T) {
	compareReplies(t, "1.6.18", func(t *testing.T) string {
		srv, err := live.Start(strings.Fields(steadyFlags)...)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() {
			if err := srv.Close(); err != nil {
				t.Error(err)
			}
		})
		return srv.Addr()
	})
}
