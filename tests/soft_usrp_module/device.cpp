// A software USRP, which libuhd loads from UHD_MODULE_PATH. Its device arguments:
//   type=pncb_soft, addr=FOLDER         see board.hpp
//   air=SOCKET, node=NAME, frame=COUNT  join the virtual air; without them, a loopback cable
//   delay=COUNT                         the loopback's pipeline delay
//   transport_us=TIME                   run on the wall clock, this far from the host each way
//   edge=COUNT                          samples lost at each end of a burst
//   settle=COUNT                        the amplifier's time constant
//   model=NAME                          the motherboard; an X300, X310 or N210 has that one's quirks
//   board=UBX                           a daughterboard with a UBX's modes
#include <cmath>
#include <cstdlib>
#include <ctime>
#include <optional>
#include <uhd/device.hpp>
#include <uhd/types/ranges.hpp>
#include <uhd/types/sensors.hpp>
#include <uhd/usrp/mboard_eeprom.hpp>
#include <uhd/usrp/subdev_spec.hpp>

#include "streamers.hpp"

namespace {

using std::string;
using Names = std::vector<string>;
using uhd::meta_range_t;
using uhd::time_spec_t;

constexpr double MASTER_CLOCK_HZ = 100e6;
const string MOTHERBOARD = "/mboards/0/";

class SoftUsrp : public uhd::device {
public:
    explicit SoftUsrp(const uhd::device_addr_t& args) : board_(std::make_shared<Board>(args)) {
        _type = USRP;
        _tree = uhd::property_tree::make();
        add<string>("/name", "software USRP");
        add<string>(MOTHERBOARD + "name", args.get("model", "software USRP"));
        if (args.has_key("dboard_clock_rate")) board_->note("dboard clock " + args["dboard_clock_rate"]);
        add<uhd::usrp::mboard_eeprom_t>(MOTHERBOARD + "eeprom", {});
        add<double>(MOTHERBOARD + "tick_rate", MASTER_CLOCK_HZ);
        add_choice(MOTHERBOARD + "clock_source", {"internal", "external", "gpsdo"}, "clock_source");
        add_choice(MOTHERBOARD + "time_source", {"none", "external", "gpsdo"}, "time_source");
        add_lock(MOTHERBOARD + "sensors/ref_locked", "no_reference");
        add_lock(MOTHERBOARD + "sensors/gps_locked", "no_gps");
        _tree->create<uhd::sensor_value_t>(MOTHERBOARD + "sensors/gps_time").set_publisher([] {
            return uhd::sensor_value_t("GPS time", int(std::time(nullptr)), "seconds");
        });
        add_time();
        add_side("rx", board_->rx_gain_db);
        add_side("tx", board_->tx_gain_db);
        if (args.get("board", "") == "UBX") add_ubx();
    }

    // UHD's own USB devices throw from their destructors once they are unplugged.
    ~SoftUsrp() override {
        if (board_->suffers("vanished")) std::abort();
        // UHD joins the task that keeps its claim on the device, which may have just gone to sleep.
        if (board_->suffers("just_claimed")) usleep(board_->is_x3x0() ? 1'000'000 : 1'500'000);
        board_->note("release device");
    }

    uhd::rx_streamer::sptr get_rx_stream(const uhd::stream_args_t&) override {
        board_->note("make streamer");
        const string antenna = MOTHERBOARD + "dboards/A/rx_frontends/0/antenna/value";
        board_->shares_antenna = _tree->access<string>(antenna).get() == "TX/RX";
        return std::make_shared<RxStreamer>(board_);
    }

    uhd::tx_streamer::sptr get_tx_stream(const uhd::stream_args_t&) override {
        board_->note("make streamer");
        return std::make_shared<TxStreamer>(board_);
    }

    bool recv_async_msg(uhd::async_metadata_t&, double) override { return false; }

private:
    template <typename T> uhd::property<T>& add(const string& path, const T& value) {
        return _tree->create<T>(path).set(value);
    }

    // Like a real device, it takes the nearest value that it can, and says nothing.
    uhd::property<double>& add_number(const string& path, const meta_range_t& range, const string& name) {
        add<meta_range_t>(path + "/range", range);
        return _tree->create<double>(path + "/value")
            .set_coercer([range](double value) { return range.clip(value, true); })
            .set(range.start())
            .add_coerced_subscriber([this, name](double) {
                board_->require_present();
                board_->note("set " + name);
            });
    }

    void add_choice(const string& path, const Names& options, const string& name) {
        add<Names>(path + "/options", options);
        add<string>(path + "/value", options[0]).add_coerced_subscriber([this, name](const string&) {
            board_->note("set " + name);
        });
    }

    // The fault `NAME_blip` spoils one reading, and `NAME_until_retuned` all until a retuning.
    void add_lock(const string& path, const string& fault) {
        _tree->create<uhd::sensor_value_t>(path).set_publisher([this, fault] {
            board_->require_present();
            if (board_->transport_samples()) board_->round_trip();
            if (fault == "no_gps") board_->note("wait for GPS");
            const bool lost = board_->suffers(fault.c_str()) || board_->strikes((fault + "_blip").c_str()) ||
                              board_->suffers((fault + "_until_retuned").c_str());
            return uhd::sensor_value_t("lock", !lost, "locked", "unlocked");
        });
    }

    void add_ubx() {
        const string board = board_->is_x3x0() ? "/blocks/0/Radio#0/dboard" : MOTHERBOARD + "dboards/A";
        const string front_end = board + "/rx_frontends/0/";
        if (_tree->exists(front_end + "name")) _tree->remove(front_end + "name");
        add<string>(front_end + "name", "UBX RX");
        add<string>(front_end + "xcvr_mode/value", "FDX").add_coerced_subscriber([this](const string& mode) {
            board_->is_tdd = mode == "TDD";
        });
        add<string>(front_end + "temp_comp_mode/value", "disabled").add_coerced_subscriber([this](const string& mode) {
            board_->note("temperature compensation " + mode);
        });
    }

    void add_side(const string& side, double& gain_db) {
        const string dsp = MOTHERBOARD + side + "_dsps/0/";
        const string front_end = MOTHERBOARD + "dboards/A/" + side + "_frontends/0/";
        add<uhd::usrp::subdev_spec_t>(MOTHERBOARD + side + "_subdev_spec", {"A:0"})
            .add_coerced_subscriber([](const uhd::usrp::subdev_spec_t& spec) {
                if (spec.to_string() != "A:0") throw std::runtime_error("no such front end");
            });
        add<int>(MOTHERBOARD + side + "_codecs/A/gains", 0);
        meta_range_t rates;
        for (int ratio = 128; ratio > 0; --ratio) rates.push_back(MASTER_CLOCK_HZ / ratio);
        add_number(dsp + "rate", rates, "rate").add_coerced_subscriber([this](double rate) {
            board_->rate = rate;
        });
        add_number(dsp + "freq", meta_range_t(-MASTER_CLOCK_HZ / 2, MASTER_CLOCK_HZ / 2), "freq")
            .add_coerced_subscriber([this, side](double hertz) {
                if (side == "rx") board_->rx_shift_hz = hertz;
            });
        add<string>(front_end + "name", "software front end");
        add_number(front_end + "freq", meta_range_t(400e6, 4400e6), "freq")
            .add_coerced_subscriber([this, side, tuned_hz = 0.0](double hertz) mutable {
                if (side == "rx") board_->rx_lo_hz = hertz;
                // A synthesiser that is asked for the frequency it has is left alone.
                const double was_hz = std::exchange(tuned_hz, hertz);
                if (was_hz && std::abs(hertz - was_hz) >= 1) board_->strikes("no_lo_until_retuned");
            });
        add_number(front_end + "bandwidth", meta_range_t(200e3, 40e6), "bandwidth");
        add_number(front_end + "gains/PGA", meta_range_t(0, 76, 0.5), "gain")
            .add_coerced_subscriber([this, &gain_db](double value) {
                gain_db = value;
                board_->apply_gains();
            });
        add_choice(front_end + "antenna", side == "rx" ? Names{"RX2", "TX/RX"} : Names{"TX/RX"}, "antenna");
        add_lock(front_end + "sensors/lo_locked", "no_lo");
    }

    void add_time() {
        add<time_spec_t>(MOTHERBOARD + "time/cmd", {});
        _tree->create<time_spec_t>(MOTHERBOARD + "time/now")
            .set_publisher([this] {
                board_->require_present();
                return board_->to_device(board_->round_trip());
            })
            .add_coerced_subscriber([this](const time_spec_t& time) {
                board_->note("set time");
                board_->set_time(time);
            });
        _tree->create<time_spec_t>(MOTHERBOARD + "time/pps")
            .set_publisher([this] { return last_edge(); })
            .add_coerced_subscriber([this](const time_spec_t& time) {
                board_->note("set time");
                last_edge();
                at_next_edge_ = time;
            });
    }

    // The PPS comes on the host's whole seconds.
    time_spec_t last_edge() {
        const std::time_t second = std::time(nullptr);
        const double edges = double(second - std::exchange(edge_second_, second));
        if (!edges || board_->suffers("no_pps")) return last_edge_;
        last_edge_ += edges;
        if (at_next_edge_) {
            last_edge_ = *std::exchange(at_next_edge_, std::nullopt) + (edges - 1);
            board_->set_time(last_edge_);
        }
        return last_edge_;
    }

    std::shared_ptr<Board> board_;
    std::time_t edge_second_ = std::time(nullptr);
    time_spec_t last_edge_;
    std::optional<time_spec_t> at_next_edge_;
};

uhd::device_addrs_t find(const uhd::device_addr_t& hint) {
    const bool ours = hint.has_key("type") && hint["type"] == "pncb_soft" && hint.has_key("addr");
    if (ours && access(hint["addr"].c_str(), F_OK) == 0) return {hint};
    return {};
}

uhd::device::sptr make(const uhd::device_addr_t& args) { return std::make_shared<SoftUsrp>(args); }

const bool registered = (uhd::device::register_device(find, make, uhd::device::USRP), true);

}  // namespace
