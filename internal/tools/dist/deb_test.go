package main

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/slablab/slablab/internal/peer"
)

func TestDpkgReadsThePackage(t *testing.T) {
	dpkgDeb := peer.Find(t, "dpkg-deb")
	r := &release{version: "1.2.3-rc1", date: time.Unix(1e9, 0), docs: []file{{"docs/serve.md", 0o644, []byte("odd")}}}
	packages, err := r.packages("linux", "arm64", []byte("binary"))
	if err != nil {
		t.Fatal(err)
	}
	const name = "slablab_1.2.3-rc1_arm64.deb"
	if again, _ := r.deb("arm64", []byte("binary")); !bytes.Equal(packages[name], again) {
		t.Error("two builds differ")
	}
	root := t.TempDir()
	deb := filepath.Join(root, name)
	if err := os.WriteFile(deb, packages[name], 0o644); err != nil {
		t.Fatal(err)
	}
	fields, err := exec.Command(dpkgDeb, "--field", deb, "Version", "Architecture").CombinedOutput()
	if err != nil || strings.Join(strings.Fields(string(fields)), " ") != "Version: 1.2.3~rc1 Architecture: arm64" {
		t.Errorf("control fields: %v\n%s", err, fields)
	}
	if out, err := exec.Command(dpkgDeb, "--extract", deb, root).CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	for path, want := range map[string]os.FileMode{
		"usr/bin/slablab":                        0o755,
		"usr/lib/systemd/system/slablab.service": 0o644,
		"usr/share/doc/slablab/docs/serve.md":    0o644,
	} {
		if info, err := os.Stat(filepath.Join(root, path)); err != nil || info.Mode() != want {
			t.Errorf("%s: %v, %v; want mode %v", path, info, err, want)
		}
	}
}
