//go:build linux || darwin

package live

import (
	"fmt"
	"strings"
	"testing"

	"github.com/slablab/slablab/server/internal/settings"
)

// These tests decide where a server would listen; they open no socket.
func planned(t *testing.T, flags string) (settings.Settings, []endpoint) {
	t.Helper()
	s, err := settings.Parse(strings.Fields(flags))
	if err != nil {
		t.Fatal(err)
	}
	endpoints, err := endpointsOf(s)
	if err != nil {
		t.Fatal(err)
	}
	return s, endpoints
}

func TestEndpoints(t *testing.T) {
	for flags, want := range map[string]string{
		"":                                  "[0.0.0.0:11211 [::]:11211]",
		"-s sock -l 127.0.0.1":              "[]",
		"-l 127.0.0.1:1,::1 -p 2":           "[127.0.0.1:1 [::1]:2]",
		"-l 127.0.0.1 -l 127.0.0.1:11211":   "[127.0.0.1:11211]",
		"-l 127.0.0.1 -U 3":                 "[127.0.0.1:3 127.0.0.1:3 (UDP)]",
		"-l 127.0.0.1 -p 0 -U -1":           "[127.0.0.1:0 (UDP)]",
		"-l [::ffff:127.0.0.1]:4 -p 5 -U 6": "[127.0.0.1:4 127.0.0.1:4 (UDP)]",
	} {
		if _, got := planned(t, flags); fmt.Sprint(got) != want {
			t.Errorf("%q: got %v, want %s", flags, got, want)
		}
	}
}

func TestWarnsOfUnguardedAddressesBeyondLoopback(t *testing.T) {
	const withTLS = "-Z -o ssl_chain_cert=a,ssl_ca_cert=b,ssl_verify_mode="
	for flags, want := range map[string]string{
		"":                              "0.0.0.0:11211, [::]:11211",
		"-l 127.0.0.1,198.51.100.1":     "198.51.100.1:11211",
		"-l 198.51.100.1 -p 0 -U 9":     "198.51.100.1:9 (UDP)",
		withTLS + "1 -l 198.51.100.1":   "198.51.100.1:11211",
		withTLS + "2 -l *,notls:[::]:9": "[::]:9",

		"-l 127.0.0.2,::1": "",
		"-s sock":          "",
		"-Y users":         "",
		"-S":               "",
		withTLS + "2":      "",
	} {
		got := strings.Join(exposure(planned(t, flags)), "")
		if want == "" && got != "" || want != "" && !strings.Contains(got, "reach "+want+" can") {
			t.Errorf("%q: got %q, want a warning about %q", flags, got, want)
		}
	}
}

func TestReceiveQueuesGetAWorkerEachUpToN(t *testing.T) {
	s, _ := planned(t, "-t 4 -N 2")
	a := &acceptor{loop: loop{server: &Server{settings: s}}}
	var workers []int
	for _, queue := range []int{0, 8201, 8194, 8201, 8300, 8194} {
		workers = append(workers, a.workerOf(queue))
	}
	if got, want := fmt.Sprint(workers), "[-1 0 1 0 -1 1]"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
