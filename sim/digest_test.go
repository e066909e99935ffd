package sim_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/slablab/slablab/sim"
)

// printDigestsVariable makes TestDigestIsTheSameOnAnotherProcessor the emulated half.
const printDigestsVariable = "SLABLAB_TEST_PRINT_DIGESTS"

// digests covers the floating point of class sizes, LRU limits, both automovers,
// the other rebalancer, sampling, flash, speed, a profile's tables and the generator.
func digests(t *testing.T) string {
	var text strings.Builder
	mixed := mixedRows(12_000)
	for _, flags := range []string{"-f 1.07", "--emulate 1.6.45 -f 1.33", "--rebalancer marginal-hits"} {
		run := replay(t, mixed, sim.Options{Server: config(strings.Fields("-m 8 " + flags)...), Seed: 3})
		fmt.Fprintln(&text, "digest", flags, run.Digest)
	}
	fmt.Fprintln(&text, "digest flash", replay(t, flashRows(6000), sim.Options{Server: flashConfig("1.6.45", "f:16m"), Profile: machineProfile(), Speed: 3}).Digest)
	run := replay(t, generate("lognormal", 40_000), sim.Options{Server: config("-m", "10"), Sample: 0.03, Profile: sim.DefaultProfile()})
	low, high := run.MissRatioRange()
	fmt.Fprintln(&text, "digest sampled", run.Digest, run.MissRatio(), low, high)
	return text.String()
}

func TestDigestIsTheSameOnAnotherProcessor(t *testing.T) {
	if os.Getenv(printDigestsVariable) != "" {
		fmt.Print(digests(t))
		return
	}
	arch, emulator := "arm64", "qemu-aarch64"
	if runtime.GOARCH == "arm64" {
		arch, emulator = "amd64", "qemu-x86_64"
	}
	if _, err := exec.LookPath(emulator); err != nil && os.Getenv("CI") == "true" {
		t.Fatalf("%v: install qemu-user", err)
	} else if err != nil || testing.Short() {
		t.Skipf("needs %s, from Debian's qemu-user, and no -short", emulator)
	}
	binary := filepath.Join(t.TempDir(), "sim.test")
	build := exec.CommandContext(t.Context(), "go", "test", "-c", "-vet=off", "-o", binary)
	build.Env = append(os.Environ(), "GOOS=linux", "GOARCH="+arch, "CGO_ENABLED=0")
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("building for %s: %v\n%s", arch, err, output)
	}
	run := exec.CommandContext(t.Context(), emulator, binary, "-test.run=^"+t.Name()+"$")
	run.Env = append(os.Environ(), printDigestsVariable+"=1")
	output, err := run.CombinedOutput()
	if want := digests(t); err != nil || !strings.HasPrefix(string(output), want) {
		t.Errorf("on %s (%v):\n%s\non %s:\n%s", arch, err, output, runtime.GOARCH, want)
	}
}
