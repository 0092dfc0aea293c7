// The state that the software USRP's settings and streamers share, and its link to the test.
//
// The device's `addr` is a folder. A test injects a fault by making a file of that name there, and
// reads what the device was asked to do in the file `journal`.
#pragma once

#include <cmath>
#include <cstdio>
#include <fstream>
#include <memory>
#include <uhd/types/device_addr.hpp>
#include <uhd/types/time_spec.hpp>
#include <utility>

#include "medium.hpp"

class Board {
public:
    const uhd::device_addr_t args;
    double rate = 1e6, tx_gain_db = 0, rx_gain_db = 0;
    double rx_lo_hz = 0, rx_shift_hz = 0;
    bool shares_antenna = false, is_tdd = false;

    explicit Board(const uhd::device_addr_t& device_args) : args(device_args) {}

    // A fault that happens once.
    bool strikes(const char* fault) const { return unlink(path(fault).c_str()) == 0; }
    // A fault that lasts while its file does.
    bool suffers(const char* fault) const { return access(path(fault).c_str(), F_OK) == 0; }

    void require_present() const {
        if (suffers("vanished")) throw std::runtime_error("the device was unplugged");
    }

    void note(const std::string& line) const {
        if (FILE* journal = std::fopen(path("journal").c_str(), "a")) {
            std::fprintf(journal, "%s\n", line.c_str());
            std::fclose(journal);
        }
    }

    long number(const char* key, long fallback) const {
        return args.has_key(key) ? std::stol(args[key]) : fallback;
    }

    bool is_x3x0() const { return args.get("model", "").rfind("X3", 0) == 0; }

    // Of an X3x0's transmit buffer.
    int64_t buffer_samples() const { return args["model"] == "X300" ? 65536 : 131072; }

    // What the antenna hears: the complex64 file `band-HERTZ` over and over, if there is one.
    const Samples& band() {
        const std::string name = "band-" + std::to_string(std::llround(rx_lo_hz - rx_shift_hz));
        if (std::exchange(band_name_, name) != name) {
            std::ifstream file(path(name.c_str()), std::ios::binary | std::ios::ate);
            band_.resize(file ? size_t(file.tellg()) / sizeof(Sample) : 0);
            file.seekg(0).read(reinterpret_cast<char*>(band_.data()), band_.size() * sizeof(Sample));
        }
        return band_;
    }

    // Made on first use, because the air must be told the sample rate.
    Medium& medium() {
        if (!medium_) {
            if (args.has_key("air"))
                medium_ = std::make_unique<AirLink>(args["air"], args["node"], rate, number("frame", 0));
            else
                medium_ = std::make_unique<Loopback>(rate, number("delay", 0), transport_us_ > 0);
            if (transport_us_ && !medium_->is_realtime())
                throw std::runtime_error("transport_us needs an air in real time");
            apply_gains();
        }
        medium_->follow_wall();
        return *medium_;
    }

    // How long anything takes from the host to the device, or back.
    int64_t transport_samples() const { return std::llround(transport_us_ * 1e-6 * rate); }

    // The device's time when what the host sends now gets there.
    int64_t arrival() { return medium().now + transport_samples(); }

    // The host waits for a question to reach the device, and for the answer. Returns when it was there.
    int64_t round_trip() {
        const int64_t there = arrival();
        medium().sleep_until(there + transport_samples());
        return there;
    }

    void apply_gains() {
        if (medium_) medium_->set_gains(tx_gain_db, rx_gain_db);
    }

    int64_t to_medium(const uhd::time_spec_t& time) const { return time.to_ticks(rate) + zero_; }
    uhd::time_spec_t to_device(int64_t time) const {
        return uhd::time_spec_t::from_ticks(time - zero_, rate);
    }
    void set_time(const uhd::time_spec_t& time) { zero_ = arrival() - time.to_ticks(rate); }

private:
    std::string path(const char* name) const { return args["addr"] + "/" + name; }

    const long transport_us_ = number("transport_us", 0);
    std::unique_ptr<Medium> medium_;
    int64_t zero_ = 0;
    std::string band_name_;
    Samples band_;
};
